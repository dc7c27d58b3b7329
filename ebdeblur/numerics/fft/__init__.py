"""Real 2-D FFTs in float32, eight lines at a time. `planes` is the way in."""
