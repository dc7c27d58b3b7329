"""The periodogram, and the model that is fitted to it."""
