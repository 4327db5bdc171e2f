"""Seedbed: a social network host's allocation engine."""

__version__ = "0.2.0"
