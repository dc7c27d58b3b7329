"""The convolution and the kernels of the solver for volumes. All work on slabs, which threads can share."""
