"""From an array to patches: channels, colour, windows, and which pixels count."""
