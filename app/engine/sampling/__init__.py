"""Ordered reverse-reachable sets, sampled in deterministic shards."""
