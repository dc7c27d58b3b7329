"""Variational Bayes under a sparse prior."""
