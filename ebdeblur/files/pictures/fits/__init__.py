"""FITS: the image in physical units, the planes that say how far to trust it, and its header."""
