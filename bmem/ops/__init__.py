"""PyTensor Ops around the kernels, with gradients."""
