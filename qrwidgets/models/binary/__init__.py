"""The two-parameter curve for yes/no data, on arrays: its fits, limits and bootstrap, in batches."""
