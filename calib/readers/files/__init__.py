"""Files of every kind, opened as grids of cells."""
