"""What the routes have done at the desk. It is given files and folders, and knows no request and no store."""
