"""A calibration's report. It opens with the answer."""

from pathlib import Path

from estimators.device.campaign import Campaign
from estimators.device.fitting import Calibrated
from estimators.device.report.plots import reference_plate, sensor_plate
from estimators.device.report.words import UNCHECKED, amount, leading, logs_in_words, pooled, share
from estimators.evaluation.metrics import Metrics
from estimators.report.page import Answer, Sheet, write_page
from estimators.report.style import Plate, styled

PARTS = {
    "offsets": "The sensors' offsets",
    "lags": "The sensors' lags",
    "noises": "The filter's noises",
    "dynamics": "A change to the dynamics",
    "field": "A correction of the field",
    "outputs": "A correction of outputs",
    "intervals": "New intervals",
    "alarm": "A new alarm",
}


def calibration_page(path: Path, title: str, metrics: Metrics, campaign: Campaign, lead: Calibrated) -> None:
    """Write the page."""
    scores, steps, parts = metrics["calibration"], len(campaign.readings), list[Sheet | Plate]()
    held_out = f"Each step is scored by a correction that was fitted without its {scores['left_out'][:-1]}."
    with styled():
        if scores["references"]:
            estimates = {"before": lead.before.replayed["values"][:steps], "after": campaign.measured - lead.errors}
            measured = campaign.measured + 0 * lead.errors  # without the values that were left out
            parts += [reference_sheet(scores), reference_plate(scores, measured, estimates, lead.margins, held_out)]
        errors = {
            name: part.replayed["errors"][:steps] for name, part in (("before", lead.before), ("after", lead.variant))
        }
        parts += [sensor_sheet(scores), sensor_plate(scores, errors), _parts_sheet(scores)]
    if scores["references"] and len(scores["estimators"]) > 1:
        parts.append(_estimator_sheet(scores))
    introduction = f"The run {scores['run']}, calibrated on a device's {logs_in_words(scores)}."
    write_page(path, title, introduction, metrics["notes"], parts, answers(scores))


def answers(scores: Metrics) -> list[Answer]:
    """What a user wants to know first."""
    if not scores["references"]:
        return [
            _sensor_answer(scores),
            Answer("How right is the field?", "Unchecked", [UNCHECKED]),
            _trust_answer(scores),
        ]
    return [_reference_answer(scores), _away_answer(scores), _sensor_answer(scores), _trust_answer(scores)]


def reference_sheet(scores: Metrics) -> Sheet:
    """The errors at each reference."""
    rows = [["reference", "RMSE before", "RMSE after", "if left out", "held before", "held after", "interval's width"]]
    for name, own in scores["references"].items():
        errors = [
            amount(own[key]["rmse"], own["unit"]) if key in own else "–" for key in ("before", "after", "left_out")
        ]
        held = [share(own[key].get("coverage")) for key in ("before", "after")]
        rows.append([name, *errors, *held, amount(pooled([own["after"]], "width"), own["unit"])])
    caption = (
        f"The errors are on {scores['left_out']} that the correction was not fitted on, and include the references' "
        "own noise. 'If left out' is the error where only the other references correct the field. 'Held' is the "
        f"share of the values within the {share(scores['level'])} intervals."
    )
    return Sheet("At the references", rows, caption)


def sensor_sheet(scores: Metrics) -> Sheet:
    """Each sensor's offset and lag, and how well it is predicted."""
    kept, rows = scores["kept"], [["sensor", "offset", "lag", "predicted before", "predicted after"]]
    for name, own in scores["sensors"].items():
        errors = ["–", "–"]
        if "offset" in own:
            errors = [amount(own["offset"], own["unit"], signed=True), amount(own["lag"], scores["time"]["unit"])]
            errors = [
                text if kept[part] else f"({text})" for text, part in zip(errors, ("offsets", "lags"), strict=True)
            ]
        rows.append([name, *errors, *(amount(own[key]["rmse"], own["unit"]) for key in ("before", "after"))])
    caption = (
        "An offset is what a sensor reads too much, and a lag is its time constant. Both also take up whatever else "
        "sets the device apart from its simulation. Those in brackets did not win on the left-out steps, and are not "
        "used. The last two columns are the RMS error of predicting each reading from the step before."
    )
    return Sheet("At the sensors", rows, caption)


def _reference_answer(scores: Metrics) -> Answer:
    names, unit = leading(at := scores["references"])
    before, after = (amount(pooled(at[name][key] for name in names), unit) for key in ("before", "after"))
    where = f"at {names[0]}" if len(names) == 1 else f"over {len(names)} references"
    sentences = [f"This is the RMS error {where}, on {scores['left_out']} that were left out of the fit."]
    if len(names) > 1:
        worst = max(names, key=lambda name: at[name]["after"]["rmse"])
        sentences.append(f"It is now largest at {worst}, with {amount(at[worst]['after']['rmse'], unit)}.")
    if not (scores["kept"]["field"] or scores["kept"]["outputs"]):
        sentences.append("No correction did better there than none, so none is made.")
    return Answer("How far off is the estimate at the references?", f"{after}, from {before}", sentences)


def _away_answer(scores: Metrics) -> Answer:
    question, at = (
        "And away from the references?",
        {name: own for name, own in scores["references"].items() if "left_out" in own},
    )
    if not at:
        points = sum(own["kind"] == "point" for own in scores["references"].values())
        reasons = [
            "The logs measure only outputs, so the field is not corrected.",
            "With one reference, none can be left out to show how well its correction carries.",
        ]
        if points > 1 or (points and not scores["kept"]["field"]):
            return Answer(
                question, "As at the references", ["The field is not corrected, so they are a fair sample of it."]
            )
        return Answer(
            question, "Unchecked", [reasons[points], "The field away from the sensors and references is unchecked."]
        )
    names, unit = leading(at)
    before, after = (pooled(at[name][key] for name in names) for key in ("before", "left_out"))
    verdict = (
        "carries to points like the references" if after < 0.9 * before else "hardly carries beyond the references"
    )
    sentences = [
        f"This is the error at a reference that is corrected only from the others. So the correction {verdict}.",
        "Parts of the field that have no reference near them stay unchecked.",
    ]
    return Answer(question, f"{amount(after, unit)}, from {amount(before, unit)}", sentences)


def _sensor_answer(scores: Metrics) -> Answer:
    (names, unit), sensors, kept = leading(scores["sensors"]), scores["sensors"], scores["kept"]
    before, after = (amount(pooled(sensors[name][key] for name in names), unit) for key in ("before", "after"))
    sentences = ["This is the RMS error of predicting a reading from the step before."]
    if kept.get("offsets"):
        name = max(names, key=lambda name: abs(sensors[name]["offset"]))
        sentences.append(f"The largest offset is {amount(sensors[name]['offset'], unit, signed=True)}, at {name}.")
    if kept.get("lags"):
        name = max(sensors, key=lambda name: sensors[name]["lag"])
        sentences.append(f"The longest lag is {amount(sensors[name]['lag'], scores['time']['unit'])}, at {name}.")
    if "offsets" not in kept:
        sentences.append("This estimator costs too much to run for their offsets and lags to be fitted.")
    elif not (kept["offsets"] or kept["lags"]):
        sentences.append("No offset and no lag was worth taking off.")
    return Answer("How well do the sensors fit?", f"{after}, from {before}", sentences)


def _trust_answer(scores: Metrics) -> Answer:
    before, after = (share(scores["alarm"][key]) for key in ("before", "after"))
    sentences = [f"The logs are taken as healthy. The alarm was up in {before} of their steps, and now is in {after}."]
    if not scores["references"]:
        return Answer(
            "Is the alarm quiet?", f"Up in {after} of the steps", [*sentences, "The intervals are unchecked."]
        )
    old, new = (
        share(pooled((own[key] for own in scores["references"].values()), "coverage")) for key in ("before", "after")
    )
    held = f"The {share(scores['level'])} intervals held {old} of the references' values before."
    check = (
        " The new ones were sized on these logs: check them on a later one with `roe evaluate --log`."
        * scores["kept"]["intervals"]
    )
    return Answer("Do the intervals and the alarm hold?", f"{new} held", [held + check, *sentences])


def _parts_sheet(scores: Metrics) -> Sheet:
    kept = scores["kept"]
    rows = [
        ["part", "kept"],
        *([title, "not tried" if part not in kept else "yes" if kept[part] else "no"] for part, title in PARTS.items()),
    ]
    caption = (
        "A part is kept only if it wins on steps that were left out of its fit. The noises and the dynamics can be "
        "changed only in a Kalman filter whose model the run has stored. Corrections and intervals need references."
    )
    return Sheet("What was changed", rows, caption)


def _estimator_sheet(scores: Metrics) -> Sheet:
    names, unit = leading(scores["references"])
    rows = [["estimator", "RMSE before", "RMSE after"]]
    for estimator, at in scores["estimators"].items():
        rows.append(
            [estimator, *(amount(pooled(at[name][key] for name in names), unit) for key in ("before", "after"))]
        )
    return Sheet("The run's estimators", rows, "Each is calibrated, and scored at the references as above.")
