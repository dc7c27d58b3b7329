"""The run of a star field: whether a picture is one, its restoration by tiles, and its part of the report."""
