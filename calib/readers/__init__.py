"""People's files in, clean series out."""
