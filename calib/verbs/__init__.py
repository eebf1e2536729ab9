"""A file for each public function, and nothing else."""
