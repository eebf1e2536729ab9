"""The checks of a fit, and how far it can be trusted."""
