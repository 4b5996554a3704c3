"""One step as an ONNX model."""

import json
from collections.abc import Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from data.support.atomic import atomic
from data.support.errors import InputError, require
from estimators.exports.check import disagreement
from estimators.exports.contents import OUTPUT_SUFFIXES, Contents, Tracking, distinct, split
from estimators.exports.onnx_graph import INNER, Graph

OPSET = 18
LARGEST = 2**31 - 2**24  # protobuf's limit, less room for the rest


def export_onnx(contents: Contents, path: Path, check: bool = True) -> str:
    """Write the model, and return a summary for the user."""
    model, verdict = build(contents), "Not checked."
    if check:
        verdict = f"ONNX Runtime agrees with Python to {disagreement(contents, partial(run, model)):.1g}."
    with atomic(path) as draft:
        draft.write_bytes(model)
    return f"Wrote {path}: {len(model) / 1024:,.0f} KB, with a state of {contents.program.inputs[0]} values. {verdict}"


def build(contents: Contents) -> bytes:
    """The serialised model."""
    estimator, program = contents.estimator, contents.program
    if 4 * len(contents.points) * (estimator.rom.rank + 3) > LARGEST:
        raise InputError("The basis is past ONNX's limit of 2 GB. Keep only some outputs with --points.")
    onnx = require("onnx", "onnx", "Exporting to ONNX")
    graph = Graph(onnx, program)
    inputs = {"state": program.inputs[0]} | {name: len(names) for name, names in contents.inputs.items()}
    flat = [graph.cast(graph.shaped(name, (-1,))) for name in inputs]
    graph.values += [*flat[:2], graph.node("Concat", *flat[2:], axis=0) if flat[2:] else ""]
    for operation in program.operations:
        graph.values.append(graph.shaped(graph.translate(operation), (-1,)))
    state = graph.node("Cast", graph.shaped(graph.values[-1], (1, -1)), to=onnx.TensorProto.FLOAT, name="next_state")
    results = {name: size for name, size in contents.outputs.items() if name not in OUTPUT_SUFFIXES}
    if "field" in results:
        decoded = graph.node("MatMul", graph.part(state, 0, estimator.rom.rank, 1), graph.constant(contents.modes.T))
        graph.node("Add", decoded, graph.constant(contents.origin), name="field")
    if contents.tracking:
        _add_track(graph, contents.tracking, contents.modes)
    if contents.output_names:
        results |= dict.fromkeys(_add_outputs(graph, contents, [*inputs, state, *results]), 1)

    def ports(sizes: Mapping[str, int]) -> list[Any]:
        return [
            onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, (1, size)) for name, size in sizes.items()
        ]

    outputs = ports({"next_state": program.inputs[0]} | results)
    body = onnx.helper.make_graph(graph.nodes, "roe_step", ports(inputs), outputs, graph.constants)
    model = onnx.helper.make_model(
        body, opset_imports=[onnx.helper.make_opsetid("", OPSET)], ir_version=8, producer_name="rl-roe"
    )
    facts: dict[str, object] = {"sensors": estimator.sensors.names, "controls": (), "shape": estimator.layout.shape}
    facts |= {name: names for name, names in contents.inputs.items() if name != "readings"}
    facts |= {"points": contents.points.tolist(), "point_names": contents.point_names} if contents.point_names else {}
    facts |= {"outputs": contents.output_names} if contents.output_names else {}
    if contents.tracking:
        facts |= {"level": contents.tracking.level, "parameters": contents.tracking.parameter_names}
    onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in facts.items()})
    onnx.checker.check_model(model)
    return model.SerializeToString()


def run(model: bytes, rows: np.ndarray) -> np.ndarray:
    """A row of outputs for each row of inputs, as ONNX Runtime gives them from the start."""
    runtime = require("onnxruntime", "onnx", "Checking an ONNX export")
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    sizes = {port.name: port.shape[1] for port in session.get_inputs()}
    state, results = np.zeros((1, sizes.pop("state")), np.float32), []
    for row in rows.astype(np.float32):
        state, *outputs = session.run(None, {"state": state} | split(row[None], sizes))
        results.append(np.hstack(outputs))
    return np.vstack(results)


def _add_track(graph: Graph, tracking: Tracking, modes: np.ndarray) -> None:
    """The monitor's results, from `next_state` and `field`."""
    places = {name: at for name, at in tracking.places.items() if at.stop > at.start}
    if len(modes):
        shift = (_of_state(graph, places["shift"]), tracking.multiple * modes.T) if "shift" in places else None
        margin = _margin(graph, tracking, tracking.widths, shift)
        graph.node("Sub", "field", margin, name="lower")
        graph.node("Add", "field", margin, name="upper")
    for name in ("alarm", "suspect", "parameters"):
        if name in places:
            graph.node("Identity", _of_state(graph, places[name]), name=name)


def _add_outputs(graph: Graph, contents: Contents, taken: list[str]) -> list[str]:
    """Give each named output a port, and with tracking two more for its bounds. Returns the ports' names."""
    names, size = contents.output_names, contents.program.inputs[0]
    parts = [_of_state(graph, slice(size - len(names), size))]
    if contents.tracking:
        margin = _margin(graph, contents.tracking, contents.tracking.output_widths)
        parts += [graph.node(kind, parts[0], margin) for kind in ("Sub", "Add")]
    suffixes = list(OUTPUT_SUFFIXES.values())[: len(parts)]
    ports = distinct([name.replace(INNER, "_") + suffix for suffix in suffixes for name in names], taken)
    for port, (part, column) in zip(ports, product(parts, range(len(names))), strict=True):
        graph.node("Identity", graph.part(part, column, column + 1, 1), name=port)
    return ports


def _margin(graph: Graph, tracking: Tracking, widths: np.ndarray, shift: tuple[str, np.ndarray] | None = None) -> str:
    """The intervals' half-widths. A `shift` is its coordinates, and the map from them to what it adds."""
    unit = widths.max(0) + np.finfo(np.float32).tiny  # so that no square leaves single precision's range
    factors = _of_state(graph, tracking.places["factors"])
    squares = graph.node("MatMul", factors, graph.constant((widths / unit) ** 2, np.float32))
    if shift:
        moved = graph.node("MatMul", shift[0], graph.constant(shift[1] / unit, np.float32))
        squares = graph.node("Add", squares, graph.node("Mul", moved, moved))
    return graph.node("Mul", graph.node("Sqrt", squares), graph.constant(unit, np.float32))


def _of_state(graph: Graph, place: slice) -> str:
    return graph.part("next_state", place.start, place.stop, 1)
