"""The job file, and how it binds a model to data as a fitting problem."""
