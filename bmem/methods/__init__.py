"""How outliers are treated: one file for each family of methods."""
