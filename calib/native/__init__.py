"""Machine code through numba: compiling it, caching it, and mathematics that vectorises."""
