"""Stacks larger than memory, read and written a few planes at a time."""
