"""Seedbed: a social network host's allocation engine."""

__version__ = "0.1.0"
