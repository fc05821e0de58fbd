"""From a table to rows of stimulus, responses and trials: which column is which, and what its cells mean."""
