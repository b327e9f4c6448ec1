"""The clean series, the components and the residuals."""

import numpy as np
import pandas as pd

from bmem.components.block import Block
from bmem.kernels.system import System
from bmem.results.fitted import Draw, Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.stacking import below_the_noise, restated
from bmem.system.assembly import stack
from bmem.system.kinds import KINDS
from bmem.system.layout import Layout

# A mean over so many independent draws errs by 5% of their sd, and each costs a pass over the data.
_DRAWS = 400
# A point that cleaning moves by no more steps than this is no outlier.
_UNCHANGED = 1e-3
# Prediction errors come from up to so many draws.
_ERROR_DRAWS = 200


def _states(fitted: Fitted, kinds: tuple[str, ...]) -> np.ndarray:
    """Which states of the separated layout hold the effects of these kinds."""
    layout = fitted.problem.separated
    mask = np.zeros(len(layout.units.states), bool)
    for shock_type in layout.shock_types:
        if shock_type.shock.kind in kinds and shock_type.loading.block is not None:
            mask[layout.states_of(shock_type.loading.block)] = True
    return mask


def _through_design(system: System, masks: np.ndarray) -> np.ndarray:
    """Probes, (times, masks × series, m), for what each set of states adds to each series."""
    probes = system.Z[:, None] * masks[None, :, None, :]
    return probes.reshape(len(probes), len(masks) * system.Z.shape[1], probes.shape[-1])


def _noise(system: System) -> np.ndarray:
    return np.diagonal(system.H, axis1=1, axis2=2) * system.volatility[:, None]


def clean_given(fitted: Fitted, draw: Draw, keep_shifts: bool) -> tuple[np.ndarray, np.ndarray]:
    """Its mean and variance, (n, p) in the kernels' units, for a draw of the separated layout."""
    layout = fitted.problem.separated
    p = layout.y.shape[1]
    kinds = tuple(kind for kind in KINDS if not (keep_shifts and KINDS[kind].lasting))
    removed = _states(fitted, kinds)
    system, w = fitted.gaussian(draw, layout)
    y, w = fitted.bridged(layout, draw.y, w)
    probes = _through_design(system, np.array([removed, ~removed]))
    mean, variance = fitted.problem.method.smooth(system, y, w, probes)
    # A known value loses what the removed states add to it. A gap gets what the others add.
    known = ~np.isnan(y)
    clean_mean = np.where(known, y - mean[:, :p], mean[:, p:] + system.d)
    clean_variance = np.where(known, variance[:, :p], variance[:, p:] + _noise(system))
    return clean_mean, clean_variance


def clean_mixture(fitted: Fitted, keep_shifts: bool, most: int = _DRAWS) -> Mixture:
    """The clean series less the data where there are data, and the clean series itself in gaps."""
    layout = fitted.problem.separated
    draws = fitted.draws(fitted.budget(most), layout)
    means, variances = zip(*(clean_given(fitted, draw, keep_shifts) for draw in draws), strict=True)
    return Mixture(np.array(means) - np.nan_to_num(layout.y), np.array(variances))


def clean_draws(fitted: Fitted) -> np.ndarray:
    """(draws, n, p) in the kernels' units: the clean series' mean given a draw, shifts kept."""
    return np.nan_to_num(fitted.layout.y) + clean_mixture(fitted, True).means


def clean_band(fitted: Fitted, keep_shifts: bool, prob: float | None) -> list[np.ndarray]:
    """The clean series, (n, p), followed by the limits of its band if there is a `prob`."""
    layout = fitted.problem.separated
    mixture = clean_mixture(fitted, keep_shifts)
    base = np.where(layout.data.observed, layout.values, layout.units.centre)
    # `update` lets in values from beyond the bounds.
    recorded = np.clip(layout.recorded.values, layout.transform.lower, layout.transform.upper)
    as_given = layout.data.observed & (layout.values == layout.data.values)

    def restored(change: np.ndarray) -> np.ndarray:
        values = layout.transform.inverse(base + layout.units.scale * change)
        # Points that are no outliers come back exactly as they were given.
        return np.where(as_given & (np.abs(change) <= _UNCHANGED), recorded, values)

    if prob is None:
        return [restored(mixture.quantile(0.5))]
    return [restored(part) for part in mixture.median_and_band(prob)]


def clean(fitted: Fitted, keep_shifts: bool, prob: float | None) -> pd.Series | pd.DataFrame:
    data = fitted.layout.data
    parts = clean_band(fitted, keep_shifts, prob)
    if prob is None:
        return data.labelled(parts[0])
    return data.table(dict(zip(("clean", "lower", "upper"), parts, strict=True)))


def _component_states(fitted: Fitted) -> dict[str, np.ndarray]:
    """Which states make up each component, and each kind's effect."""
    layout = fitted.problem.separated
    states = np.arange(len(layout.units.states))
    masks = {
        block.name: np.isin(states, states[layout.states_of(block)])
        for block in layout.model_blocks
        if block.size
    }
    for kind in fitted.layout.outlier_model.kinds or ("additive",):
        masks[KINDS[kind].column] = _states(fitted, (kind,))
    return masks


def _has_offset(block: Block) -> bool:
    return bool(block["d"].any()) or any(link.matrix == "d" for link in block.links)


def _component_mixture(
    fitted: Fitted, masks: dict[str, np.ndarray], shown: list[int], sums: np.ndarray
) -> Mixture:
    """Columns: each mask's part of each series, each series' noise, `shown`, and then `sums`."""
    layout = fitted.problem.separated
    p = layout.y.shape[1]
    m = len(layout.units.states)
    # Noise has no state: it is what all the states together leave of the data.
    sets = np.array([*masks.values(), np.ones(m, bool)])
    noise = slice(len(masks) * p, (len(masks) + 1) * p)
    # All of d goes to the first component that has any, or else to the first of all.
    owners = [block.name for block in layout.model_blocks if _has_offset(block)]
    owner = list(masks).index(owners[0]) if owners else 0
    means = []
    variances = []
    for draw in fitted.draws(fitted.budget(_DRAWS, len(sets) + len(shown) + len(sums)), layout):
        system, w = fitted.gaussian(draw, layout)
        probes = _through_design(system, sets)
        alone = np.broadcast_to(np.eye(m)[shown], (len(probes), len(shown), m))
        probes = np.concatenate([probes, alone, _through_design(system, sums)], axis=1)
        mean, variance = fitted.problem.method.smooth(system, draw.y, w, probes)
        if draw.episodes.size:
            episode = list(masks).index(KINDS["episode"].column)
            stuck = np.isnan(draw.effect)
            rest = np.nan_to_num(layout.y - system.d - mean[:, noise])
            mean[:, [episode]] += np.where(stuck, rest, draw.effect)
            variance[:, [episode]] += np.where(stuck, variance[:, noise] + _noise(system), 0.0)
        mean[:, noise] = np.nan_to_num(draw.y - system.d - mean[:, noise])
        variance[:, noise] = np.where(np.isnan(draw.y), _noise(system), variance[:, noise])
        mean[:, owner * p : (owner + 1) * p] += system.d
        means.append(mean)
        variances.append(variance)
    return Mixture(np.array(means), np.array(variances))


def _undo_transform(
    layout: Layout, names: list[str], mixture: Mixture, prob: float, summaries: list[np.ndarray]
) -> None:
    """Rewrite the summaries of components and noise in the data's units; see `stacking`."""
    p = layout.y.shape[1]
    places = [names.index(name) for name in below_the_noise(names)]
    sums = np.split(mixture.variances[..., -len(places) * p :], len(places), axis=-1)
    columns = [slice(i * p, (i + 1) * p) for i in [*places, len(names)]]
    if "additive" in names:
        additive = names.index("additive")
        columns.append(slice(additive * p, (additive + 1) * p))
    pile = [Mixture(mixture.means[..., own], mixture.variances[..., own]) for own in columns]
    if "additive" not in names:
        pile.append(Mixture(np.zeros(sums[0].shape), np.zeros(sums[0].shape)))
    # Given a draw the record is known, so without its outlier it is as uncertain as that outlier.
    observed = layout.data.observed
    sums.append(np.where(observed, pile[-1].variances, sums[-1] + pile[-2].variances))
    sums.append(np.where(observed, 0.0, sums[-1]))
    for own, parts in zip(columns, restated(layout, pile, sums, prob), strict=False):
        for summary, part in zip(summaries, parts, strict=True):
            summary[:, own] = part


def components(fitted: Fitted, prob: float) -> pd.DataFrame:
    layout = fitted.problem.separated
    masks = _component_states(fitted)
    n, p = layout.y.shape
    offsets = layout.units.offsets
    shown = {
        name: layout.states_of(block).start + i
        for block in layout.model_blocks
        for name, i in block.shown.items()
    }
    alone = list(shown.values())
    sums = np.zeros((0, offsets.size), bool)
    if layout.altered:
        sums = np.logical_or.accumulate([masks[name] for name in below_the_noise(list(masks))])
    mixture = _component_mixture(fitted, masks, alone, sums)

    # Back to the user's units, with the centre and whatever was taken off extreme values.
    design = stack(layout.blocks, "Z")
    pulled_in = np.nan_to_num(layout.data.values - layout.values)
    parts = [
        pulled_in if name == "additive" else np.broadcast_to(design @ (offsets * mask), (n, p))
        for name, mask in masks.items()
    ]
    of_noise = np.zeros((n, p))
    of_shown = np.tile(offsets[alone], (n, 1))
    of_sums = np.zeros((n, len(sums) * p))
    shift = np.hstack([*parts, of_noise, of_shown, of_sums])
    scale = layout.units.scale
    units = np.r_[
        np.full((len(masks) + 1) * p, scale),
        layout.units.states[alone],
        np.full(len(sums) * p, scale),
    ]
    summaries = [shift + units * part for part in (mixture.means.mean(axis=0), *mixture.band(prob))]

    names = [layout.name_in(name, j) for name in [*masks, "noise"] for j in range(p)] + list(shown)
    noisy = "noise" not in masks and bool(
        layout.system(fitted.trace.flat_values[0]).H.any() or layout.latent.bounds.size
    )
    if layout.altered:
        on_its_scale = Mixture(shift + units * mixture.means, units**2 * mixture.variances)
        _undo_transform(layout, list(masks), on_its_scale, prob, summaries)
    columns: dict[str, np.ndarray] = {}
    for i, name in enumerate(names):
        is_noise = i // p == len(masks)
        if noisy or not is_noise:
            for ending, summary in zip(("", "_lower", "_upper"), summaries, strict=True):
                columns[name + ending] = summary[:, i]
    return pd.DataFrame(columns, index=layout.data.index)


def _mean(draws: list[np.ndarray]) -> np.ndarray:
    """NaN where most draws are. A value that is stuck in a few has its residual from the others."""
    counts = np.sum(~np.isnan(draws), axis=0)
    return np.nansum(draws, axis=0) / np.where(2 * counts > len(draws), counts, np.nan)


def residuals(fitted: Fitted, standardized: bool) -> np.ndarray:
    layout = fitted.layout
    errors = [fitted.prediction_errors(draw) for draw in fitted.draws(fitted.budget(_ERROR_DRAWS))]
    if standardized:
        return _mean([e.standardized for e in errors])
    if not layout.altered:
        return _mean([e.error * layout.units.scale for e in errors])
    pairs = zip(fitted.draws(len(errors)), errors, strict=True)
    predicted = _mean([draw.whole_y(layout) - e.error for draw, e in pairs])
    return layout.recorded.values - layout.units.restore(predicted, rounded=False)
