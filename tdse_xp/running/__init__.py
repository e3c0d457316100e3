"""Carries out a plan: marches, watches the error, hands over outputs, and refines if need be."""
