"""Time as surveillance writes it."""
