"""What a report opens with: how good the estimator is, against what, and what to try next."""

import math
from collections.abc import Iterator
from itertools import islice

from estimators.evaluation.metrics import Metrics, number
from estimators.report.page import Answer

TIE = 1.05  # errors closer than this factor are called alike
NEAR_FLOOR = 1.25
EXACT = 1e-4  # of the fluctuations: nothing is left to gain
OFFSET = 3.0  # past this ratio of the two relative errors, the field's mean flatters the plain one
MOST_ADVICE = 4
SHORTFALL = 0.1  # of coverage below the level, from which intervals are called too narrow
FAULTY = 2.0  # a fault is worth a word if it raises the error by this factor
KINDS = {
    "regression": "a linear map from the present readings",
    "memory": "a linear map from present and past readings",
    "mean-field": "the mean of the training data",
    "kalman-bank": "a set of Kalman filters",
    **dict.fromkeys(("kf-roe", "kalman", "kalman-steady"), "a Kalman filter"),
}
RUNNER_UP = "policy"  # the run's own policy, which is no baseline


def answers(metrics: Metrics) -> list[Answer]:
    """The three answers, for the first estimator of these metrics."""
    name, score = next(iter(metrics["estimators"].items()))
    if math.isinf(number(score["rmse"])) or math.isnan(score["rmse"]):
        advice = "Train again with `--config best`, or with a lower `--data.rank`."
        return [
            Answer("How good is it?", "It blew up", [f"The estimate of {name} is not finite. Do not deploy it."]),
            Answer("What to try next", "", [advice]),
        ]
    advice = "Nothing in these scores calls for a change. `roe export` writes the estimator as C, ONNX or an FMU."
    return [
        _how_good(metrics, name, score),
        *_against_what(metrics, name, score),
        Answer("What to try next", "", list(islice(_advice(metrics, score), MOST_ADVICE)) or [advice]),
    ]


def strongest_baseline(metrics: Metrics) -> str | None:
    """The baseline with the least test error, which is the hardest to be compared with. It changes nothing saved."""
    _, *others = metrics["estimators"]
    measure = _measure(metrics)
    errors = {name: number(metrics["estimators"][name][measure]) for name in others if name != RUNNER_UP}
    return min((name for name in errors if math.isfinite(errors[name])), key=errors.__getitem__, default=None)


def modes_limit(metrics: Metrics) -> str | None:
    """A sentence for the case that the first estimator's error is nearly all its decoder's, or else None."""
    score, measure = next(iter(metrics["estimators"].values())), _measure(metrics)
    floor, width = score.get("floor", metrics["floor"]), score.get("width", metrics["problem"]["rank"])
    if number(score["fluctuation_error"]) <= EXACT or not number(score[measure]) <= NEAR_FLOOR * floor[measure]:
        return None
    cure = (
        "A larger `--budget` allows more" if metrics["problem"].get("budget") else f"Raise `--data.rank` above {width}"
    )
    return (
        f"The modes limit the error: even the best fit of these {width} to the true field scores "
        f"{_written(metrics, floor, measure)}. {cure}; more sensors alone cannot help."
    )


def origin_of_scores(metrics: Metrics) -> str | None:
    """For a training run, the warning that its scores are not those of a device."""
    if "training" not in metrics:
        return None
    return (
        "These scores are of the simulation, or whatever else gave the training data. A real device will differ: "
        "`roe evaluate --log` scores the estimator on its logs, and `roe calibrate` fits it to them."
    )


def _measure(metrics: Metrics) -> str:
    """The RMSE where the field has a unit, or so large a mean that the relative error says nothing."""
    score = next(iter(metrics["estimators"].values()))
    telling = number(score["fluctuation_error"]) < OFFSET * number(score["error"])
    return "error" if telling and not metrics["problem"]["units"] else "rmse"


def _share(value: float) -> str:
    return f"{100 * value:.0f}%" if value >= 0.1 else f"{100 * value:.2g}%"


def _rmse(metrics: Metrics, score: Metrics) -> str:
    return f"{score['rmse']:.3g} {metrics['problem']['units']}".strip()


def _written(metrics: Metrics, score: Metrics, measure: str) -> str:
    """A score as a percentage, or as an RMSE with its unit."""
    return _share(score["error"]) if measure == "error" else f"an RMSE of {_rmse(metrics, score)}"


def _how_good(metrics: Metrics, name: str, score: Metrics) -> Answer:
    measure, rmse, moving = _measure(metrics), _rmse(metrics, score), number(score["fluctuation_error"])
    size = f"{_share(score['error'])} of the field's size" if measure == "error" else f"{rmse} (root mean square)"
    sentences = [f"On the test data, {name} misses the true field by {size}."]
    if math.isfinite(moving):
        sentences[0] += f" That is {_share(moving)} of the field's fluctuations about its mean."
    if tracking := metrics.get("tracking"):
        sentences.append(f"Its {tracking['level']:.0%} intervals hold {tracking['coverage']:.0%} of the true values.")
    sentences += filter(None, [origin_of_scores(metrics)])
    headline = f"{_share(score['error'])} error" if measure == "error" else f"RMSE {rmse}"
    if measure == "rmse" and not metrics["problem"]["units"] and math.isfinite(moving):
        headline = f"Off by {_share(moving)} of the fluctuations"
    return Answer("How good is it?", headline, sentences)


def _against_what(metrics: Metrics, name: str, score: Metrics) -> Iterator[Answer]:
    if (rival := strongest_baseline(metrics)) is None:
        return
    measure, other = _measure(metrics), metrics["estimators"][rival]
    if other[measure] > TIE * score[measure] > 0:
        headline = f"{_factor(other[measure] / score[measure])} better than the best baseline"
    elif score[measure] > TIE * other[measure] > 0:
        headline = f"{_factor(score[measure] / other[measure])} worse than the best baseline"
    else:
        headline = "Level with the best baseline"
    written = _written(metrics, other, measure)
    kind = f", {KINDS[rival]}" if rival in KINDS else ""
    sentences = [f"On these data that is {rival}{kind}. It scores {written}."]
    if (kept := metrics.get("training", {}).get("kept", name)) != name and kept in KINDS:
        sentences[0] += f" Nothing clearly beat {kept} on the validation data, so {name} is a copy of {kept}."
    floor = _written(metrics, metrics["floor"], measure)
    sentences.append(f"The floor, the least error that the run's {metrics['problem']['rank']} modes allow, is {floor}.")
    if "floor" in score:
        sentences[-1] += f" It does not bind {name}, which has a decoder of its own."
    yield Answer("Against what?", headline, sentences)


def _factor(ratio: float) -> str:
    return f"{ratio:.0f}×" if ratio >= 10 else f"{ratio:.1f}×"


def _advice(metrics: Metrics, score: Metrics) -> Iterator[str]:
    """What the scores suggest, with the most pressing first."""
    measure, rival = _measure(metrics), strongest_baseline(metrics)
    if rival and score[measure] > TIE * metrics["estimators"][rival][measure]:
        if "width" in metrics["estimators"][rival]:
            yield f"Compare with {rival} on more data, by `roe evaluate --data`. `--estimator {rival}` deploys it."
        else:
            yield f"Your {rival} did better here. The run does not save it, so deploy it by your own code."
    if (tracking := metrics.get("tracking")) and tracking["coverage"] < tracking["level"] - SHORTFALL:
        yield "The intervals are too narrow here. Train and validate on data that are more like these."
    if number(score["fluctuation_error"]) > EXACT:
        yield from _for_accuracy(metrics, score)
    yield from _for_faults(metrics)


def _for_accuracy(metrics: Metrics, score: Metrics) -> Iterator[str]:
    training = metrics.get("training", {})
    if limit := modes_limit(metrics):
        yield limit
        return
    policy_alone = training.get("method") == "policy"
    if policy_alone and score.get("settings", {}).get("policy") != "LSTM":
        yield "Train with `--config best`, which tries a policy with a memory, and nonlinear filters."
    curve = [number(error) for error in training.get("curve", {}).get("validation_error", [])]
    if policy_alone and len(curve) > 1 and min(curve[: 3 * len(curve) // 4]) > TIE * min(curve):
        yield "The validation error was still falling at the end. Raise `--trainer.max_epochs`."
    else:
        yield "The modes do not limit the error. Add sensors, or train on more data."


def _for_faults(metrics: Metrics) -> Iterator[str]:
    """What the stress table says, and no more: whether training for a fault helps depends on the system."""
    stress, measure = metrics.get("stress", {}), _measure(metrics)
    errors = {name: number(case[measure]) for name, case in stress.items()}
    costly = sorted((name for name in errors if errors[name] > FAULTY * errors["none"]), key=errors.__getitem__)[::-1]
    if not costly:
        return
    worst = stress[costly[0]]
    cost = f"raises the error to {_written(metrics, worst, measure)}" if errors[costly[0]] < math.inf else "blows it up"
    others = f" Next come {_listed(costly[1:3])}." if costly[2:] else ""
    yield f"The sensor fault that costs most, “{costly[0]}”, {cost}.{others} Check your instruments for such faults."
    level = metrics.get("tracking", {}).get("level", 0)
    unnoticed = [
        n for n in costly if stress[n].get("coverage", 1) < level - SHORTFALL and stress[n]["alarm_share"] < 0.5
    ]
    if unnoticed:
        yield f"Under {_listed(unnoticed)}, the intervals are too narrow and the alarm is mostly silent."


def _listed(names: list[str]) -> str:
    *first, last = (f"“{name}”" for name in names)
    return f"{', '.join(first)} and {last}" if first else last
