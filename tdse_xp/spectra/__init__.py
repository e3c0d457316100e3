"""Harmonic and photoelectron spectra, from a result in memory or from a file."""
