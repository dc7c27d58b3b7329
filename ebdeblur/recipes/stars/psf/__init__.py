"""The PSF of a frame, from its own stars."""
