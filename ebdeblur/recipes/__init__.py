"""The kinds of picture. Each recognises its own, and states its problem for the driver to solve."""
