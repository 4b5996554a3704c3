"""Fitting the readout on training data, and calibrating each estimator's monitor on validation data."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, optimize
from scipy.spatial.distance import pdist, squareform

from estimators.base import Estimator
from estimators.monitor.calibration import GAP_RATES, LEVELS, SETTLING, START_STEPS, Calibration, Memory
from estimators.monitor.readout import Features, Readout, response
from estimators.reduction.problem import LONGEST_EPISODE, Episodes, Problem
from estimators.reduction.projection import probe_points

CENTRES = 400
HORIZON = 20
WIDTHS = (2.0, 4.0, 8.0)  # in spacings of the centres
RIDGES = (1e-9, 1e-7, 1e-5, 1e-3, 1e-1, 1e3)  # the last leaves only the linear part
MARGIN = 1.5  # of the alarm's thresholds over the worst that healthy data showed
LEAST_THRESHOLDS = np.array([[12.0], [3.0], [4.0]])

Samples = dict[str, np.ndarray]


def fit_readout(estimator: Estimator, problem: Problem) -> Readout:
    """Ridge regressions from this estimator's own estimates. Widths and ridges are chosen on validation data."""
    rom, episodes = problem.rom, (problem.cut(problem.train, LONGEST_EPISODE), problem.episodes)
    horizon = max(1, min(HORIZON, *(part.weights.shape[1] // 4 for part in episodes)))
    carried = [run.parameters for run in problem.train]
    names = tuple(n for n in carried[0] if all(n in p for p in carried) and len({p[n] for p in carried}) > 1)
    drive = (problem.observation[0] @ rom.actuation).T
    train, validation = (_samples(estimator, problem, part, horizon, names, drive) for part in episodes)
    usual = train["size"].mean()
    train["size"], validation["size"] = train["size"] - usual, validation["size"] - usual

    deviations = np.maximum(problem.coordinates.std(0), 1e-3 * problem.coordinates.std(0).max())
    mean, scale = problem.coordinates.mean(0), np.sqrt(deviations * deviations.max())
    centres, spacing = _centres((train["estimate"] - mean) / scale)
    candidates = [Features(mean, scale, centres, width * spacing) for width in WIDTHS]
    fits = [_ridge_fits(features, train, validation) for features in candidates]
    chosen = int(np.argmin([fit["future"][0] for fit in fits]))
    weights = {target: fit[1] for target, fit in fits[chosen].items()}
    shaken = [_shaken(samples, deviations) for samples in (train, validation)]
    weights["future"] = _ridge_fits(candidates[chosen], *shaken)["future"][1]
    weights["readings"] = weights["readings"] * problem.reading_spread
    weights["readings"][0] += problem.reading_mean
    values = np.array([[p[name] for name in names] for p in carried])
    return Readout(
        features=candidates[chosen],
        parameter_names=names,
        parameter_weights=weights["parameters"],
        parameter_range=np.stack([values.min(0), values.max(0)]),
        reading_weights=weights["readings"],
        reading_response=drive,
        control_origin=rom.control_origin,
        future_weights=weights["future"].reshape(-1, horizon, rom.rank),
        size_weights=weights["size"][:, 0],
    )


def calibrate(estimator: Estimator, readout: Readout, problem: Problem, unresolved: np.ndarray) -> Calibration:
    """The error model, its quantiles and the alarm's thresholds, from whole and from failing validation episodes."""
    rom, clean, failing = problem.rom, problem.episodes, _with_gaps(problem.cut(problem.validation, 40))
    estimates = [_estimates(estimator, episodes) for episodes in (clean, failing)]
    settled = _settled(clean)
    model = Calibration(
        covariance=np.zeros((rom.rank, rom.rank)),
        unresolved=unresolved,
        mode_variances=problem.coordinates.var(0),
        doubt_weights=np.zeros(len(START_STEPS) + len(GAP_RATES)),
        quantiles=np.zeros(len(LEVELS)),
        innovation_scales=np.stack([problem.reading_spread] * 2),
        thresholds=LEAST_THRESHOLDS,
    )

    def watch() -> list[Memory]:
        return [_watch(model, readout, *pair) for pair in zip((clean, failing), estimates, strict=True)]

    memories = watch()
    size = memories[0].size
    errors = ((estimates[0] - clean.coordinates) / size)[settled]
    innovations = clean.readings[:, 1:] - memories[0].expected[:, :-1]
    innovations -= (clean.controls[:, 1:] - rom.control_origin) @ readout.reading_response
    innovations = np.nan_to_num(innovations / np.maximum(size[:, :-1], 1))[settled[:, 1:]]
    usual = np.maximum(np.sqrt((innovations**2).sum(0) / max(1, len(innovations))), 1e-3 * problem.reading_spread)
    model = replace(
        model,
        covariance=errors.T @ errors / len(errors),
        unresolved=unresolved / (size[settled] ** 2).mean(),
        innovation_scales=np.stack([usual, problem.reading_spread]),
    )

    base, field = np.trace(model.covariance) + model.unresolved.sum(), model.mode_variances.sum()
    doubts, excess = [], []
    for episodes, estimate, memory in zip((clean, failing), estimates, memories, strict=True):
        squares = (
            ((estimate - episodes.coordinates) ** 2).sum(-1) + episodes.residuals - base * memory.size[..., 0] ** 2
        )
        doubts.append(memory.doubts[episodes.weights > 0])
        excess.append(np.sqrt(np.maximum(squares[episodes.weights > 0], 0) / field))
    # A few episodes cannot show that a doubt is groundless, so each keeps a small weight.
    fitted = optimize.nnls(np.concatenate(doubts), np.concatenate(excess))[0]
    model = replace(model, doubt_weights=np.maximum(fitted, 0.1 * np.sqrt(base / field)))

    memories, points, real = watch(), probe_points(rom), clean.weights > 0
    misses = np.abs(rom.reconstruct(estimates[0], points) - clean.probes)
    ratios = misses / np.maximum(model.deviation(rom, memories[0], points), 1e-300)
    # Conformal prediction from n samples takes the level (n + 1) / n times higher; this form of it never passes 1.
    count = _independent_steps(ratios.mean(-1), real)
    levels = LEVELS + (1 - LEVELS) * LEVELS / (LEVELS + count * (1 - LEVELS))
    worst = [m.symptoms[e.weights > 0].max(0) for m, e in zip(memories, (clean, failing), strict=True)]
    thresholds = np.maximum(MARGIN * np.maximum(*worst), LEAST_THRESHOLDS)
    thresholds[0] = np.maximum(thresholds[0], 2 * _longest_repeats(problem))
    return replace(model, quantiles=np.quantile(ratios[real], levels), thresholds=thresholds)


def _independent_steps(series: np.ndarray, real: np.ndarray) -> float:
    """How many independent samples the series (E, T) are worth, by their integrated autocorrelation."""
    centred, memory = np.where(real, series - series[real].mean(), 0), 1.0
    for lag in range(1, series.shape[1]):
        correlation = (centred[:, lag:] * centred[:, :-lag]).sum() / max((centred**2).sum(), 1e-300)
        if correlation <= 0:
            break
        memory += 2 * correlation
    return max(1.0, real.sum() / memory)


def _estimates(estimator: Estimator, episodes: Episodes) -> np.ndarray:
    with np.errstate(all="ignore"):
        estimates = estimator.run(episodes.readings, episodes.controls)[..., : estimator.rom.rank]
    bound = 1e3 * (np.abs(episodes.coordinates).max() + 1)  # an estimator that blows up gets very wide intervals
    return np.clip(np.nan_to_num(estimates, nan=bound), -bound, bound)


def _settled(episodes: Episodes) -> np.ndarray:
    steps = episodes.weights.shape[1]
    return (episodes.weights > 0) & (np.arange(steps) >= min(SETTLING, steps // 4))


def _samples(
    estimator: Estimator, problem: Problem, episodes: Episodes, horizon: int, names: tuple[str, ...], drive: np.ndarray
) -> Samples:
    """For each settled step that has a whole horizon after it: the estimate, and what is to be read off it."""

    def ahead(series: np.ndarray) -> np.ndarray:
        padded = np.pad(series, [(0, 0), (0, horizon), (0, 0)], "edge")
        return sliding_window_view(padded[:, 1:], horizon, axis=1).swapaxes(-1, -2)[rows]

    rows = _settled(episodes) & (np.pad(episodes.weights, [(0, 0), (0, horizon)])[:, horizon:] > 0)
    rows = rows if rows.any() else episodes.weights > 0
    estimates, controls = _estimates(estimator, episodes), ahead(episodes.controls)
    readings = ahead(episodes.readings)[:, 0] - (controls[:, 0] - problem.rom.control_origin) @ drive
    parameters = np.array([[p.get(name, np.nan) for name in names] for p in episodes.parameters])
    squares = (((estimates - episodes.coordinates) ** 2).sum(-1) + episodes.residuals)[rows]
    return {
        "estimate": estimates[rows],
        "future": (ahead(episodes.coordinates) - response(problem.rom, controls)).reshape(len(controls), -1),
        "readings": (readings - problem.reading_mean) / problem.reading_spread,
        "parameters": parameters[np.nonzero(rows)[0]],
        "size": np.log(squares + 0.01 * squares.mean() + 1e-300)[:, None] / 2,
    }


def _shaken(samples: Samples, deviations: np.ndarray) -> Samples:
    """A long forecast goes on from its own output, off the states that training visited. A fit that has not been
    shown such inputs blows up there."""
    generator, estimates = np.random.default_rng(3), samples["estimate"]
    copies = [estimates + size * deviations * generator.standard_normal(estimates.shape) for size in (0, 0.02, 0.1)]
    return {"estimate": np.concatenate(copies), "future": np.tile(samples["future"], (len(copies), 1))}


def _centres(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Farthest-point sampling, and the typical distance between neighbouring centres."""
    chosen, distances = [0], np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < min(CENTRES, len(points) // 4) and distances.max() > 1e-3:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    gaps = np.sort(squareform(pdist(points[chosen])), axis=1)[:, 1:2]
    return points[chosen], float(np.median(gaps)) if gaps.size else 1.0


def _ridge_fits(features: Features, train: Samples, validation: Samples) -> dict[str, tuple[float, np.ndarray]]:
    """For each target, the least validation error and its weights. NaN in a target counts as its mean."""
    design, held = features(train["estimate"]), features(validation["estimate"])
    gram, linear = design.T @ design / len(design), len(features.mean)
    penalties = [[0] + [min(max(ridge, 1e-8), 1e-3)] * linear + [ridge] * len(features.centres) for ridge in RIDGES]
    factors = [linalg.cho_factor(gram + np.diag(penalty)) for penalty in penalties]
    fits = {}
    for target in train.keys() - {"estimate"}:
        moments = design.T @ np.nan_to_num(train[target]) / len(design)
        options = [linalg.cho_solve(factor, moments) for factor in factors]
        errors = [float(np.nansum((held @ weights - validation[target]) ** 2)) for weights in options]
        # Where validation cannot tell them apart, as when it carries no parameters, a middling ridge is safest.
        index = int(np.argmin(errors)) if max(errors) > 0 else len(RIDGES) // 2
        fits[target] = errors[index], options[index]
    return fits


def _with_gaps(episodes: Episodes) -> Episodes:
    """Each episode loses readings at its own rate, from its own step on."""
    generator, (count, steps, _) = np.random.default_rng(2), episodes.readings.shape
    rates = np.resize([0.2, 0.5, 0.0, 0.9], count)[:, None] * (
        np.arange(steps) >= generator.integers(steps // 2 + 1, size=(count, 1))
    )
    return replace(
        episodes,
        readings=np.where(generator.random(episodes.readings.shape) < rates[..., None], np.nan, episodes.readings),
    )


def _watch(model: Calibration, readout: Readout, episodes: Episodes, estimates: np.ndarray) -> Memory:
    packed, history = np.zeros((len(estimates), model.memory_size(readout))), []
    for k in range(estimates.shape[1]):
        packed = model.remember(readout, packed, estimates[:, k], episodes.readings[:, k], episodes.controls[:, k])
        history.append(packed)
    return Memory.of(np.stack(history, 1), readout)


def _longest_repeats(problem: Problem) -> np.ndarray:
    """(p,) the longest that each reading stood still in training; without end where a whole trajectory was steady."""
    longest = np.zeros(len(problem.sensors))
    for run in problem.train:
        changed, steps = np.diff(run.readings, axis=0) != 0, np.arange(1, len(run))[:, None]
        repeats = (steps - np.maximum.accumulate(steps * changed, axis=0)).max(0) * (problem.noise == 0)
        longest = np.maximum(longest, np.where(repeats >= max(len(run) / 4, SETTLING), np.inf, repeats))
    return longest
