"""Simulators: the protocol that inference relies on, and the compiled solver for model files."""
