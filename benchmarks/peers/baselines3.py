"""The paper's recipe on Stable-Baselines3: PPO's defaults but for γ, and running normalisation of observations."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from benchmarks.peers.case import Case
from estimators.reduction.problem import Problem

EPISODE = 200
UPDATE = 10 * EPISODE


class _Environment(gymnasium.Env):
    """The paper's decision process, on projected data, as ours is."""

    def __init__(self, problem: Problem) -> None:
        self._runs = [(run.coordinates, run.residuals, run.readings) for run in problem.train]
        self._transition, rank = problem.rom.dynamics.jacobians()[0], problem.rom.rank
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (len(problem.sensors) + rank,), np.float64)
        self.action_space = gymnasium.spaces.Box(-1e3, 1e3, (rank,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._run = self._runs[self.np_random.integers(len(self._runs))]
        self._k = 1 + int(self.np_random.integers(len(self._run[0]) - EPISODE))
        self._end, self._estimate = self._k + EPISODE, self.np_random.standard_normal(len(self._transition))
        return self._observe(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        self._estimate = self._transition @ self._estimate + action
        cost = ((self._estimate - self._run[0][self._k]) ** 2).sum() + self._run[1][self._k]
        self._k += 1
        return self._observe(), -cost, False, self._k == self._end, {}

    def _observe(self) -> np.ndarray:
        return np.concatenate([self._run[2][min(self._k, len(self._run[2]) - 1)], self._estimate])


def run(case: Case, steps: int) -> None:
    """Train for so many steps, whatever time they take, and keep the best policy on the validation data."""
    case.start()
    env = VecNormalize(DummyVecEnv([lambda: _Environment(case.problem)]), gamma=0.75)
    model = PPO("MlpPolicy", env, gamma=0.75, n_steps=UPDATE, seed=case.seed, device="cpu")
    transition = case.problem.rom.dynamics.jacobians()[0]

    def step(estimates: np.ndarray, readings: np.ndarray) -> np.ndarray:
        observation = np.asarray(env.normalize_obs(np.hstack([readings, estimates])))
        return estimates @ transition.T + model.predict(observation, deterministic=True)[0]

    def estimate(readings: np.ndarray) -> np.ndarray:
        estimates = [np.zeros((len(readings), len(transition)))]
        for now in readings.swapaxes(0, 1):
            estimates.append(step(estimates[-1], now))
        return case.decoded(np.stack(estimates[1:], 1))

    least = np.inf
    while model.num_timesteps < steps:
        model.learn(UPDATE, reset_num_timesteps=False)
        if (error := case.validation_error(estimate)) < least or not case.result.curve:
            least = error
            case.record(estimate)
    case.record_no_change()
    case.time_step(lambda: step(np.zeros((1, len(transition))), case.readings["test"][:1, 0]))
    actor = [*model.policy.mlp_extractor.policy_net.parameters(), *model.policy.action_net.parameters()]
    case.result.weights = sum(parameter.numel() for parameter in actor) + transition.size
    case.result.chosen = f"{model.num_timesteps:,} steps"
