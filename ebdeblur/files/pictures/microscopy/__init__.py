"""The formats of microscopes, each through its own library."""
