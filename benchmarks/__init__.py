"""Benchmarks and the full statistical checks. The tests run small versions of the same code."""
