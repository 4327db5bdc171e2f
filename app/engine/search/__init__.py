"""Choosing seeds on a sample: the state and the moves that solvers are made of."""
