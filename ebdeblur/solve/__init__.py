"""Solvers for the MAP, and the refinement that follows it."""
