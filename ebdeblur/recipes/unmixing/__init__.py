"""Hyperspectral unmixing (thesis section 4.2): its model, sampler, solver and weights."""
