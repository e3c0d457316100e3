"""Transforms between a grid and Fourier or contour coefficients, on any backend."""
