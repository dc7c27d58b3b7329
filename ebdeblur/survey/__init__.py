"""A first look at a picture, through its spectrum: which blur, and how much noise."""
