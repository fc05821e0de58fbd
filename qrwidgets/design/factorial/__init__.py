"""Factorial and response-surface designs, their aliases, and the screening of their effects."""
