"""The level and the colour of the noise."""
