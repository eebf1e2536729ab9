"""Priors, noise, least squares and MCMC. Knows arrays and the Simulator protocol, nothing of files."""
