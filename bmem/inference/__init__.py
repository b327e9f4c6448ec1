"""From a series, a model and a method to a result."""
