"""A component of your own: an advertising effect that builds up while a campaign runs, and then
fades.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bmem


@dataclass(eq=False, repr=False)
class Adstock(bmem.Component):
    """stock[t] = retention * stock[t - 1] + gain, where the gain is added only from `start` to
    `end`.
    """

    start: str
    end: str
    retention: float | None = None
    gain: float | None = None

    def block(self, context):
        # The second state is a constant 1, which feeds the gain into the first.
        block = bmem.Block.empty("adstock" + context.suffix, 2)
        running = np.asarray((context.times >= self.start) & (context.times <= self.end))
        block["T"] = np.zeros((len(running), 2, 2))
        block["Z"][0, 0, 0] = block["T"][:, 1, 1] = block["a0"][1] = 1.0
        retention = bmem.parameter(
            "retention" + context.suffix, self.retention, ("beta", 2, 2), low=0, high=1
        )
        gain = bmem.parameter("gain" + context.suffix, self.gain, ("normal", 0, 10))
        block.link("T", (np.arange(len(running)), 0, 0), retention)
        # T[t] carries the state to time t + 1.
        block.link("T", (np.flatnonzero(running[1:]), 0, 1), gain)
        return block


days = pd.date_range("2024-01-01", periods=150)
truth = Adstock("2024-03-01", "2024-03-21", retention=0.8, gain=3.0) + bmem.Noise(sigma=1.0)
y = 50 + bmem.simulate(truth, days, seed=1)
y["2024-02-10"] += 12

result = bmem.sample(
    y, bmem.Level(sigma=0) + Adstock("2024-03-01", "2024-03-21") + bmem.Noise(), seed=1
)
print(result.summary())
print(result.outliers())
