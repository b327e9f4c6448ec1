"""The clean series, the components and the residuals."""

import numpy as np
import pandas as pd

from bmem.components.assembly import stack
from bmem.components.treatment import KINDS, LASTING
from bmem.kernels.smoother import prediction_errors
from bmem.kernels.system import System
from bmem.results.fitted import Fitted
from bmem.results.mixtures import Mixture

_SCENARIOS = 400


def _states(fitted: Fitted, kinds: tuple[str, ...]) -> np.ndarray:
    """Which states of the separated layout hold the effects of these kinds."""
    layout = fitted.problem.separated
    mask = np.zeros(len(layout.state_units), bool)
    for slot in layout.slots:
        if slot.shock.kind in kinds and slot.entrance.block is not None:
            mask[layout.states_of(slot.entrance.block)] = True
    return mask


def _through_design(system: System, masks: np.ndarray) -> np.ndarray:
    """Probes, (times, masks × series, m), for what each set of states adds to each series."""
    probes = system.Z[:, None] * masks[None, :, None, :]
    return probes.reshape(len(probes), -1, probes.shape[-1])


def _noise(system: System) -> np.ndarray:
    return np.diagonal(system.H, axis1=1, axis2=2)


def _clean_mixture(fitted: Fitted, keep_shifts: bool) -> Mixture:
    """The clean series less the data where there are data, and the clean series itself in gaps."""
    layout = fitted.problem.separated
    y, observed, p = layout.y, layout.data.observed, layout.y.shape[1]
    removed = _states(fitted, tuple(kind for kind in KINDS if not (keep_shifts and kind in LASTING)))
    means, variances = [], []
    for scenario in fitted.scenarios(fitted.budget(_SCENARIOS), layout):
        system, w = fitted.gaussian(scenario, layout)
        mean, variance = fitted.problem.method.smooth(
            system, y, w, _through_design(system, np.array([removed, ~removed]))
        )
        means.append(np.where(observed, -mean[:, :p], mean[:, p:] + system.d))
        variances.append(np.where(observed, variance[:, :p], variance[:, p:] + _noise(system)))
    return Mixture(np.array(means), np.array(variances))


def clean(fitted: Fitted, keep_shifts: bool, prob: float | None) -> pd.Series | pd.DataFrame:
    layout, mixture = fitted.problem.separated, _clean_mixture(fitted, keep_shifts)
    base = np.where(layout.data.observed, layout.values, layout.centre)

    def restored(change: np.ndarray) -> np.ndarray:
        # Points that are no outliers come back exactly as they were given.
        return base + layout.scale * np.where(np.abs(change) > 1e-3, change, 0.0)

    middle = restored(mixture.quantile(0.5))
    if prob is None:
        return layout.data.labelled(middle)
    lower, upper = map(restored, mixture.band(prob))
    return layout.data.table({"clean": middle, "lower": lower, "upper": upper})


def components(fitted: Fitted, prob: float) -> pd.DataFrame:
    layout = fitted.problem.separated
    (n, p), m = layout.y.shape, len(layout.state_units)
    blocks = [block for block in layout.model_blocks if block.size]
    kinds = fitted.layout.treatment.kinds or ("additive",)
    masks = {block.name: np.isin(np.arange(m), np.arange(m)[layout.states_of(block)]) for block in blocks}
    masks |= {kind: _states(fitted, (kind,)) for kind in kinds}
    shown = {name: layout.states_of(block).start + i for block in blocks for name, i in block.shown.items()}
    # Noise has no state: it is what all the states together leave of the data.
    noisy = [b.name for b in layout.model_blocks if b["H"].any() or any(link.matrix == "H" for link in b.links)]
    sets = np.array([*masks.values(), np.ones(m, bool)])
    with_offset = [i for i, b in enumerate(blocks) if b["d"].any() or any(link.matrix == "d" for link in b.links)]

    means, variances = [], []
    for scenario in fitted.scenarios(fitted.budget(_SCENARIOS, len(sets) + len(shown)), layout):
        system, w = fitted.gaussian(scenario, layout)
        probes = _through_design(system, sets)
        alone = np.broadcast_to(np.eye(m)[list(shown.values())], (len(probes), len(shown), m))
        mean, variance = fitted.problem.method.smooth(system, layout.y, w, np.concatenate([probes, alone], axis=1))
        rest = slice(len(masks) * p, len(sets) * p)
        mean[:, rest] = np.nan_to_num(layout.y - system.d - mean[:, rest])
        variance[:, rest] = np.where(layout.data.observed, variance[:, rest], _noise(system))
        for i in with_offset[:1]:
            mean[:, i * p : (i + 1) * p] += system.d
        means.append(mean)
        variances.append(variance)
    mixture = Mixture(np.array(means), np.array(variances))

    design, offsets = stack(layout.blocks, "Z"), layout.state_offsets
    in_series = [np.broadcast_to(design @ (offsets * mask), (n, p)) for mask in masks.values()]
    if "additive" in masks:
        in_series[list(masks).index("additive")] = np.nan_to_num(layout.data.values - layout.values)
    shift = np.hstack([*in_series, np.zeros((n, p)), np.tile(offsets[list(shown.values())], (n, 1))])
    units = np.r_[np.full(len(sets) * p, layout.scale), layout.state_units[list(shown.values())]]
    names = [layout.name_in(name, j) for name in [*masks, "noise"] for j in range(p)] + list(shown)
    columns: dict[str, np.ndarray] = {}
    summaries = [shift + units * part for part in (mixture.means.mean(axis=0), *mixture.band(prob))]
    for i, name in enumerate(names):
        if i // p != len(masks) or (noisy and "noise" not in masks):
            columns |= {name + end: part[:, i] for end, part in zip(("", "_lower", "_upper"), summaries, strict=True)}
    return pd.DataFrame(columns, index=layout.data.index)


def residuals(fitted: Fitted, standardized: bool) -> np.ndarray:
    layout, found = fitted.layout, []
    for entries, w in fitted.scenarios(fitted.budget(200)):
        if fitted.filter:
            run = fitted.run(entries)
            found.append(run.standardized if standardized else run.error * layout.scale)
        else:
            error, variance = prediction_errors(layout.system(entries), layout.y, w)
            found.append(error / np.sqrt(variance) if standardized else error * layout.scale)
    return np.mean(found, axis=0)
