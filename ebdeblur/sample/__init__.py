"""Langevin samplers of the posterior."""
