import numpy as np
import pytest
import torch
from torchrl.envs.utils import check_env_specs

from envs import Cost, EstimationEnv, Windows
from estimators.dynamics import Dynamics
from tests import toys


def environment(problem, cost=Cost(), steps=5, dropout=0.0):  # noqa: B008
    env = EstimationEnv(Windows(problem, dropout), Dynamics(problem.rom).float(), cost, 6, steps)
    env.set_seed(0)
    return env


def test_the_specs_hold(problem, controlled_problem):
    check_env_specs(environment(problem, dropout=1.0))
    check_env_specs(environment(controlled_problem), break_when_any_done="both")
    assert environment(problem).batch_size == (6,)


@pytest.mark.parametrize("kind", ["squared", "relative"])
def test_the_reward_is_that_of_the_whole_field(tmp_path, kind):
    problem = toys.problem_of(folder=tmp_path, centre=False, scale=False, rank=4)
    steps = environment(problem, Cost(kind, 0.3), steps=59).rollout(59)
    fields, rom = np.stack([run.states[1:] for run in toys.waves().trajectories]), problem.rom
    readings, before, action = (steps[key].numpy() for key in ("readings", "estimate", "action"))
    truth = fields[np.abs(readings[:, None] - fields[..., [0, 7]]).sum((2, 3)).argmin(1)]
    squares = ((truth - (before @ rom.dynamics.jacobians()[0].T + action) @ rom.decoder.modes.T) ** 2).sum(-1)
    effort, norms = 0.3 * (action**2).sum(-1), (truth**2).sum(-1)
    expected = squares + effort if kind == "squared" else np.sqrt(squares / norms) + effort / norms
    np.testing.assert_allclose(steps["next", "reward"][..., 0], -expected, rtol=1e-4)
    assert steps["next", "truncated"][:, -1].all()
    assert not steps["next", "done"][:, :-1].any()
    assert not steps["next", "terminated"].any()


def test_no_array_of_the_environment_has_the_size_of_the_field(problem):
    assert all(24 not in buffer.shape for buffer in environment(problem).buffers())


def test_windows_cover_every_step_and_never_cross_trajectories(problem):
    windows = Windows(problem)
    windows.readings[:, 0] = torch.arange(240)
    rows = windows.draw(2000, 10, torch.Generator().manual_seed(0)).readings[..., 0].long().numpy()
    assert (np.diff(rows) == 1).all()
    assert set(rows.ravel()) == {row for row in range(240) if row % 60}


def test_dropouts_touch_at_most_their_share_of_episodes(problem):
    readings = Windows(problem, 0.3).draw(4000, 30, torch.Generator().manual_seed(0)).readings
    assert 0.25 < readings.isnan().flatten(1).any(1).float().mean() < 0.32


def test_windows_for_a_log_begin_at_the_first_snapshot_and_a_few_just_after_it(problem):
    batch = Windows(problem, from_start=1.0, first=0).draw(60, 4, torch.Generator().manual_seed(0))
    heads = [np.array([run.readings[k] for run in problem.train]) for k in (0, 1)]
    assert [sum((row == head).all(1).any() for row in batch.readings[:, 0].numpy()) for head in heads] == [50, 10]
