"""Parquet and Feather, read batch by batch with pyarrow."""
