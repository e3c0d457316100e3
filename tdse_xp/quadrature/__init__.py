"""Quadrature rules, on the host."""
