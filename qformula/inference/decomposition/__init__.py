"""The gap between two groups' quantiles, and its parts."""
