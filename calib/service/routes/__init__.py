"""The routes under /api. Each is thin: the store keeps, and the desk works."""
