"""Predictions for days that were not fitted, and their scores."""
