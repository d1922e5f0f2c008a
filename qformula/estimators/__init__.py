"""How coefficients and their covariance are found from a design."""
