import numpy as np
from scipy import signal

from bmem.mcmc.pace import autocovariances, repeats


def test_each_step_is_repeated_by_the_autocorrelation_of_what_it_moves():
    noise = np.random.default_rng(0).normal(size=(4, 100_000))
    # An AR(1) has the autocorrelation time (1 + phi) / (1 - phi): here 5.7, 1, 9 and 1.
    columns = [
        signal.lfilter([1], [1, -phi], row)
        for phi, row in zip((0.7, 0, 0.8, 0), noise, strict=True)
    ]
    covariances, none = autocovariances(np.transpose(columns)), np.zeros(0, int)
    assert repeats(covariances, np.array([0]), np.array([1]), 3).tolist() == [3, 2, 1, 1]
    assert repeats(covariances, np.array([1]), np.array([2]), 4).tolist() == [3, 1, 1, 3]
    assert repeats(covariances, none, none, 2).tolist() == [3, 1, 3, 1]
