"""The data and the timing that every runner shares.

Peers run in their own environments, so this needs only NumPy.
"""

import json
import sys
import time

import numpy as np

# The point at which each likelihood is evaluated.
POINTS = {
    "local level": {"level": 0.3, "noise": 1.0},
    "ARMA(2,1)": {"ar": [0.5, 0.2], "ma": [0.3], "sigma": 1.0},
    "trend + 12 seasons": {"level": 0.3, "slope": 0.05, "seasonal": 0.2, "noise": 1.0},
}


def series(name, n=None):
    rng = np.random.default_rng(1)
    n = n or (500 if "seasons" in name else 1000)
    e = rng.normal(size=(4, n + 100))
    if name == "local level":
        return (0.3 * e[0].cumsum() + e[1])[:n]
    x = np.zeros(n + 100)
    for t in range(12, n + 100):
        x[t] = (
            0.5 * x[t - 1] + 0.2 * x[t - 2] + e[0, t] + 0.3 * e[0, t - 1]
            if "ARMA" in name
            else 0.2 * e[0, t] - x[t - 11 : t].sum()
        )
    return (
        x[100:]
        if "ARMA" in name
        else x[100:] + ((0.3 * e[1] + 0.05 * e[2].cumsum()).cumsum() + e[3])[:n]
    )


def contaminated(n=200, seed=1):
    """AR(1) with φ = 0.75, and 5% additive outliers of 5 to 10 sds."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=n + 100)
    for t in range(1, n + 100):
        y[t] += 0.75 * y[t - 1]
    y = y[100:]
    count = n // 20
    y[rng.choice(n, count, replace=False)] += rng.choice([-1, 1], count) * rng.uniform(5, 10, count)
    return y


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def median_time(call, seconds=0.7):
    call()
    times = []
    while len(times) < 5 or sum(times) < seconds:
        times.append(timed(call)[1])
    return float(np.median(times))


def compile_likelihood(model, values):
    """For a PyMC model: calls for its data's log-likelihood with its gradient, and the numbers that
    they give.
    """
    import pytensor
    import pytensor.tensor as pt

    inputs = [model.rvs_to_values[model[name]] for name in values]
    logp = model.observedlogp
    function = pytensor.function(
        inputs, [logp, *pt.grad(logp, inputs)], mode="NUMBA", trust_input=True
    )
    arguments = [np.array(value, float) for value in values.values()]
    return lambda: function(*arguments), np.hstack(function(*arguments)).tolist()


def serve(namespace):
    """Run the function named on the command line, on its JSON arguments, and print its answer as
    the last line.
    """
    print(
        "\n"
        + json.dumps(namespace[sys.argv[1]](*json.loads(sys.argv[2])), default=np.ndarray.tolist)
    )
