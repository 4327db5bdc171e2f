"""Seedbed: a social network host's allocation engine."""
