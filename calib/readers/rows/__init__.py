"""From the rows of a table to one row a time."""
