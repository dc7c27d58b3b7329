"""Z-stacks, restored as volumes: the PSF, the camera's noise, and blocks that fit in memory."""
