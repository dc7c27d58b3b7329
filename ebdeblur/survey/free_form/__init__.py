"""A kernel of any shape, found from the picture alone."""
