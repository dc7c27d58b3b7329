"""The light that is not in stars: its prior, and its fit together with them."""
