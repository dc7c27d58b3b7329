"""TIFF in its three flavours: plain, ImageJ and OME."""
