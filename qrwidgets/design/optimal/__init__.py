"""Optimal designs for a given model and region."""
