"""Joint models of the mean and the variance."""
