"""The checks behind the warnings of a response curve, a module for each. `review` runs them."""
