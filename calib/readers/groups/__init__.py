"""Reads the small files that describe groups: their table, and matrices of contacts or moves."""
