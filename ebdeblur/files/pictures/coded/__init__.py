"""The formats of cameras and the web that are read but not written."""
