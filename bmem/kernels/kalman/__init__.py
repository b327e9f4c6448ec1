"""The Kalman filter and smoother, given the shocks' variances.

Start with `steps`, then `likelihood`. `forward` keeps what `smoother` and `gradient` need for their
backward passes.
"""
