"""The spec grammar, and the blurs, priors and noises that it names."""
