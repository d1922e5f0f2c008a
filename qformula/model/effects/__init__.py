"""What the terms of a fit add to the quantile, as numbers and as figures."""
