"""From a formula and a table to arrays, by one path for every model."""
