"""Learns a diffusion network from cascades."""
