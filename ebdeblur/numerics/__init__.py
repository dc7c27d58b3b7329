"""FFT geometry and the compiled kernels."""
