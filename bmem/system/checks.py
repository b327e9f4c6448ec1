"""Laying a model out for the data that it is fitted to, and checking that they can support it."""

from dataclasses import replace

import numpy as np

from bmem.components.base import Component
from bmem.data import Observations
from bmem.errors import InputError
from bmem.scaling import Scales, measure_all
from bmem.system.identification import check_identified
from bmem.system.layout import Layout
from bmem.system.outlier_model import OutlierModel
from bmem.system.repeats import without_stuck_runs
from bmem.system.transform import Transform

# A series without noise is given this much, relative to its size.
_TOKEN_NOISE = 1e-5
# The scales come from the values inside the bounds if there are at least so many.
_FEWEST_INSIDE = 8


def scales_of(data: Observations, transform: Transform, periods: tuple[float, ...]) -> Scales:
    """The scales on the model's scale.

    Ties on a bound are no sign of small noise, so they are left out.
    """
    values = transform.forward(data.values)
    scales = measure_all(values, periods)
    if transform.counts:
        # Latent values account for the rounding already.
        return scales._replace(floor=0.0)
    inside = data.observed & (transform.sides(data.values) == 0)
    if transform.censors(data.values) and inside.sum() >= _FEWEST_INSIDE:
        exact = measure_all(np.where(inside, values, np.nan), periods)
        if exact.step:
            return exact._replace(spread=max(exact.spread, scales.spread))
    return scales


def _with_token_noise(scales: Scales) -> Scales:
    noise = _TOKEN_NOISE * (scales.spread or abs(scales.centre) or 1.0)
    step = 2 * noise
    return scales._replace(
        spread=max(scales.spread, step), step=step, drift=max(scales.drift, step), floor=noise
    )


def lay_out(
    data: Observations,
    model: Component,
    outlier_model: OutlierModel,
    transform: Transform,
    integrate_mean: bool = False,
) -> Layout:
    """Lay out a model that is bound to the data, and check that they can support it."""
    telling = data
    if "episode" in outlier_model.kinds:
        telling = without_stuck_runs(data, model.periods)
    scales = scales_of(telling, transform, model.periods)
    layout = Layout(data, model, outlier_model, scales, len(data.index), integrate_mean, transform)
    layout = replace(layout, integrate_drift=integrate_mean and "slope" in outlier_model.kinds)
    free = [
        p for block in layout.model_blocks for p in block.parameters if p.reported and not p.fixed
    ]
    count = int(data.observed.sum())
    needed = int(layout.diffuse.sum()) + sum(int(p.free.sum()) for p in free) + (2 if free else 1)
    needed += sum(not layout.diffuse[held.states].any() for held in layout.state_parameters)
    if count < needed:
        raise InputError(
            f"The series is too short: it has {count} observed value(s), and {model!r} needs at "
            f"least {needed}. Use more data or a smaller model."
        )
    if free and not scales.step:
        if not (outlier_model.shocks and outlier_model.robust):
            shape = "is constant" if not scales.spread else "follows an exact line or season"
            raise InputError(
                f"The series {shape}, so it has no noise to estimate. Check the column, or use "
                "bmem.sample with GrossErrors(), which continues the pattern."
            )
        layout = replace(layout, scales=_with_token_noise(scales))
    if outlier_model.marginal and any(
        block.diffuse.any() and not block.state_parameters for block in layout.model_blocks
    ):
        raise InputError(
            f"GrossErrors.tuned measures errors by the marginal sd, which {model!r} lacks because "
            "it is not stationary. Use GrossErrors() instead."
        )
    check_identified(layout.blocks, data.observed)
    return layout
