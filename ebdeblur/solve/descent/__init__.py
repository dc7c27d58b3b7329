"""Scaled gradient descent under x ≥ 0: the loop, its two data terms, its two penalties, and their compiled passes."""
