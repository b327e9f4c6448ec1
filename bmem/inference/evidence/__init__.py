"""A model's evidence with outliers allowed for, found without sampling. Start with `judge`."""
