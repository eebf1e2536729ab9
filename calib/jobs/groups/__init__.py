"""A job's [groups]: which there are, what each has of its own, and which data are whose."""
