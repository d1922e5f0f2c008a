"""Dependence between rows, covariances, intervals and p-values, from arrays alone."""
