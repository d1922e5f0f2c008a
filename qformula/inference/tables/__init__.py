"""Fits or tests side by side, as a paper prints them."""
