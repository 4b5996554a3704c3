from pathlib import Path

import numpy as np
import pytest
import torch

from estimators.program.interpreter import interpret
from estimators.program.runner import Runner
from estimators.program.trace import trace
from estimators.runs.store import load

STORED = Path(__file__).parents[2] / "compatibility/version-2"


@pytest.mark.parametrize("run", ["guided", "moving", "record"])
def test_a_stored_program_gives_the_same_states_on_tensors_and_traced_again(run):
    estimator = load(STORED / run)
    program = estimator.program
    again = trace(interpret(program), program.inputs, program.double)
    rows = estimator.setup.example[:12].copy()
    rows[5, 0] = np.nan
    readings, inputs = np.hsplit(rows, [len(estimator.sensors)])
    states = estimator.run(readings, inputs)
    arguments = states[:-1], readings[1:], inputs[1:]

    np.testing.assert_allclose(interpret(program)(*map(torch.tensor, arguments)), states[1:], atol=1e-8)
    np.testing.assert_allclose(Runner(again)(*arguments), states[1:], atol=1e-8)
    assert len(again.constants) <= 1.02 * len(program.constants) + 8
