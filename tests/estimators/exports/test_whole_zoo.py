"""Online equals batch equals export, for every estimator, with readings missing and with a control input."""

import subprocess
from importlib import import_module

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import configs
from estimators.exports import c_library, c_source, compilers, onnx_model
from estimators.exports.contents import Contents
from estimators.selection.completion import bare_estimator
from estimators.zoo import BASELINES
from estimators.zoo.learned import Learned
from tests import toys

POLICIES = [name for name in configs.names() if list(configs.read(name)) == ["policy"]]
POINTS = np.arange(24)


@pytest.fixture(scope="module", params=[*POLICIES, *BASELINES])
def member(request, controlled_problem):
    problem = controlled_problem
    if request.param in BASELINES:
        recursion = toys.fitted(request.param, problem)
    else:
        torch.manual_seed(0)
        module, _, name = configs.read(request.param)["policy"]["class_path"].rpartition(".")
        recursion = Learned(problem, getattr(import_module(module), name)()).double()
        with torch.no_grad():
            for parameter in recursion.parameters():  # so that every path carries weight, as after training
                parameter += 0.02 * torch.randn_like(parameter)
    estimator = bare_estimator(recursion, problem)
    source = c_source.generate(Contents(estimator, POINTS))
    return (
        recursion,
        estimator,
        source,
        c_library.compiled(source, ["-O2", "-Werror"]),
        onnx_model.build(Contents(estimator, POINTS)),
    )


def test_all_seven_policies_are_covered():
    assert set(POLICIES) >= {"linear", "mlp", "window", "gru", "lstm", "attention", "gain"}


@settings(max_examples=4)
@given(st.integers(0, 999), st.sampled_from([0.3, 0, 0.8]), st.integers(1, 50))
def test_every_way_of_running_gives_the_same_field(member, controlled_problem, seed, missing, steps):
    (recursion, estimator, _, library, model), run = member, controlled_problem.validation[seed % 3]
    readings, controls = (part[:steps].astype(np.float32) for part in (run.readings, run.controls))
    readings[np.random.default_rng(seed).random(readings.shape) < missing] = np.nan
    expected, state, traced = (
        estimator.estimate(readings, controls),
        estimator.init(),
        torch.zeros(1, estimator.state_size).double(),
    )
    assert np.isfinite(expected).all()
    tensors = [torch.tensor(part[None]).double() for part in (readings, controls)]
    for k in range(steps):
        state, traced = estimator.step(state, readings[k], controls[k]), recursion(traced, *(t[:, k] for t in tensors))
        np.testing.assert_allclose(estimator.field(state), expected[k], rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(traced.detach()[0], state, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(estimator.estimate(np.stack([readings] * 2), controls)[1], expected, atol=1e-8)
    if isinstance(recursion, Learned):
        sequence = recursion.rollout(torch.zeros_like(traced), *tensors)[0].detach().numpy()[0]
        np.testing.assert_allclose(estimator.field(sequence), expected, atol=1e-8)
    size, rows = np.abs(expected).max(), np.hstack([readings, controls])
    np.testing.assert_allclose(c_library.run(library, 24, rows), expected, atol=1e-4 * size)
    np.testing.assert_allclose(onnx_model.run(model, rows), expected, atol=1e-4 * size)


def test_the_c_needs_only_libm_and_has_no_writable_globals(member, tmp_path):
    for name, text in member[2].files.items():
        (tmp_path / name).write_text(text)
    subprocess.run(["cc", *compilers.STRICT, "-Werror", "-c", "roe.c", "example.c"], cwd=tmp_path, check=True)
    symbols = [
        line.split()[-2:] for line in subprocess.check_output(["nm", "roe.o"], cwd=tmp_path, text=True).splitlines()
    ]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    allowed = {"exp", "expf", "log", "logf", "__stack_chk_fail"}
    assert {name for kind, name in symbols if kind == "U"} <= allowed
