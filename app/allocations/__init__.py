"""Allocations, and the two lighter questions about a round: evaluations and quotes."""
