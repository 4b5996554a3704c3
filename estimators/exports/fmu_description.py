"""An FMU's variables, and the `modelDescription.xml` that declares them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from xml.etree import ElementTree

import numpy as np

from data.time.lengths import seconds_in
from estimators.exports.contents import Contents, distinct
from estimators.model import MovingObservation

_NOT_IN_XML = re.compile("[^\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_SINGULAR = {"readings": "reading", "controls": "control", "positions": "position"}


@dataclass(frozen=True)
class Variable:
    """One scalar of the FMU.

    Attributes:
        start: An input's value until it is set. It is None for an output.
        alias: A second name for the same value, which is what the user called a point of the field.
    """

    name: str
    description: str
    unit: str = ""
    start: float | None = None
    kind: str = "Real"
    alias: str = ""


def variables(contents: Contents) -> list[Variable]:
    """The inputs and then the outputs, in the order of the C's rows. A variable's place is its value reference."""
    fixed, named = [*_inputs(contents), *_results(contents)], list(_named_outputs(contents))
    names = distinct([_text(scalar.name) for scalar in named], ["time", *(scalar.name for scalar in fixed)])
    return [*fixed, *(replace(scalar, name=name) for scalar, name in zip(named, names, strict=True))]


def period(contents: Contents) -> float:
    """The time of one step in seconds, as FMI counts it. A step with no known unit is taken to be in seconds."""
    layout = contents.estimator.layout
    return float(layout.dt * (seconds_in(layout.time_units) or 1)) if layout.dt else 1.0


def model_description(contents: Contents, identifier: str, guid: str) -> bytes:
    """The XML document."""
    scalars = variables(contents)
    about = f"Estimates a field from sensors. It steps once in each {period(contents):g} s. NaN is a missing reading."
    root = ElementTree.Element("fmiModelDescription", fmiVersion="2.0", modelName=identifier, guid=guid)
    root.attrib.update(description=_text(about), generationTool="rl-roe", variableNamingConvention="flat")
    abilities = (
        "canHandleVariableCommunicationStepSize",
        "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate",
        "canSerializeFMUstate",
    )
    simulation = _add(root, "CoSimulation", modelIdentifier=identifier, **dict.fromkeys(abilities, "true"))
    _add(_add(simulation, "SourceFiles"), "File", name="fmu.c")
    if units := sorted({_text(scalar.unit) for scalar in scalars} - {""}):
        definitions = _add(root, "UnitDefinitions")
        for unit in units:
            _add(definitions, "Unit", name=unit)
    _add(_add(root, "LogCategories"), "Category", name="logStatusError")
    _add(root, "DefaultExperiment", startTime=0.0, stopTime=100 * period(contents), stepSize=period(contents))
    declared, structure = _add(root, "ModelVariables"), _add(root, "ModelStructure")
    unknowns = [_add(structure, name) for name in ("Outputs", "InitialUnknowns")]
    for index, (reference, scalar) in enumerate([*enumerate(scalars), *_aliases(scalars)], 1):
        causality = "output" if scalar.start is None else "input"
        facts = {"description": scalar.description, "causality": causality, "variability": "discrete"}
        element = _add(declared, "ScalarVariable", name=scalar.name, valueReference=reference, **facts)
        _add(element, scalar.kind, unit=scalar.unit, start=scalar.start)
        for listing in unknowns if scalar.start is None else ():
            # No output follows an input within a step, so a tool can close a loop through the FMU without iterating.
            _add(listing, "Unknown", index=index).set("dependencies", "")
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _aliases(scalars: list[Variable]) -> list[tuple[int, Variable]]:
    """The variables that have a second name, under that name, and each with the value reference that they share."""
    twice = {reference: scalar for reference, scalar in enumerate(scalars) if _text(scalar.alias)}
    names = distinct([_text(scalar.alias) for scalar in twice.values()], ["time", *(s.name for s in scalars)])
    return [(at, replace(scalar, name=name)) for (at, scalar), name in zip(twice.items(), names, strict=True)]


def _inputs(contents: Contents) -> Iterator[Variable]:
    estimator, layout = contents.estimator, contents.estimator.layout
    indices, example = estimator.sensors.indices, estimator.setup.example
    read = [] if indices is None else indices // layout.space_size
    moving = estimator.rom.observation
    units = [
        layout.units[variable] for variable in (moving.variables if isinstance(moving, MovingObservation) else read)
    ]
    starts = iter([*estimator.reading_range.mean(0), *example[0, len(estimator.sensors) :]])
    for group, names in contents.inputs.items():
        for number, name in enumerate(names):
            unit, start = units[number] if units and group == "readings" else "", float(np.nan_to_num(next(starts)))
            yield Variable(f"{_SINGULAR[group]}[{number}]", name, unit, 0.0 if group == "controls" else start)


def _ends(contents: Contents) -> dict[str, str]:
    """How the description of an estimate begins, and with tracking those of its bounds, by what each adds to a name."""
    ends = ("lower", "upper") if contents.tracking else ()
    level = 100 * contents.tracking.level if contents.tracking else 0
    return {"": ""} | {f"_{end}": f"The {end} end of the {level:g}% interval of " for end in ends}


def _named_outputs(contents: Contents) -> Iterator[Variable]:
    outputs = contents.estimator.setup.outputs
    for suffix, opening in _ends(contents).items():
        for name, kind, unit in zip(outputs.names, outputs.kinds, outputs.units, strict=True):
            yield Variable(name + suffix, f"{opening}{name} ({kind})", unit)


def _results(contents: Contents) -> Iterator[Variable]:
    layout, tracking = contents.estimator.layout, contents.tracking
    positions = layout.positions()
    for suffix, opening in _ends(contents).items():
        for index, given in zip_longest(contents.points, contents.point_names):
            variable, point = divmod(int(index), layout.space_size)
            place = ", ".join(f"{axis} = {values[point]:g}" for axis, values in positions.items())
            about = f"{opening}{layout.variables[variable]} at {f'{given}, ' if given else ''}{place}"
            name = f"{suffix[1:] or 'field'}[{index}]"
            yield Variable(name, about, layout.units[variable], alias=given + suffix if given else "")
    if tracking:
        yield Variable("alarm", "True while the readings do not fit what training saw", kind="Boolean")
        for number, name in enumerate(contents.estimator.sensors.names):
            yield Variable(f"suspect[{number}]", f"True while {name} looks wrong", kind="Boolean")
        for number, name in enumerate(tracking.parameter_names):
            yield Variable(f"parameter[{number}]", name)


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    """A new child, without those attributes that are None or empty."""
    texts = {key: _text(str(value)) for key, value in attributes.items() if value is not None}
    return ElementTree.SubElement(parent, tag, {key: text for key, text in texts.items() if text})


def _text(text: str) -> str:
    """XML cannot hold control characters, even escaped, so each becomes a space."""
    return _NOT_IN_XML.sub(" ", text).strip()
