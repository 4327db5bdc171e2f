"""Advertisers and their keys."""
