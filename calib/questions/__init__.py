"""Peaks, scenarios and sweeps, put to a model or a fit."""
