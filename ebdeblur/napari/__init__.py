"""The napari plug-in. It uses the public API alone, and only `form` and `widget` import napari or Qt."""
