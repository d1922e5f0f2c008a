"""The expressions inside terms: what their names mean, and how they are evaluated."""
