"""The linear maps from a scene to what is measured of it."""
