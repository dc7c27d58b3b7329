"""Stacks larger than memory: TIFF, .npy and FITS, read and written a few planes at a time."""
