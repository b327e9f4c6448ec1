"""What `sample` and `fit` return, and all that can be asked of it."""
