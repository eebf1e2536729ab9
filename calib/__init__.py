"""Fit epidemic models to case data."""

__version__ = "0.1.0"
