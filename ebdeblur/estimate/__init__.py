"""Ways to choose the parameters of a model from the data."""
