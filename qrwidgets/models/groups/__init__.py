"""Several response curves at once: tables, comparisons and relative potency."""
