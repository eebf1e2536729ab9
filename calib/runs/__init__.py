"""Runs: fitting a job, and the folder that holds the result."""
