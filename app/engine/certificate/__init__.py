"""Bounds on what any allocation can achieve. docs/certificate.md derives them."""
