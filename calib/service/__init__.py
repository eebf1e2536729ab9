"""The fit service: a queue in SQLite, a JSON API, and a page. It adds no statistics of its own."""
