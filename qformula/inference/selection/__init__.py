"""Choosing a formula from the data."""
