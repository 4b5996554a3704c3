"""The policy as a candidate. Training it is the business of `lightning_modules`, which hands in the result."""

import numpy as np

from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.kalman.nonlinear import attainable_errors
from estimators.zoo.step import Step


class TrainedPolicy(Candidate):
    """The policy that `--policy` names, trained as `--model` says."""

    name, title = "policy", "the policy"

    def obstacle(self, standings: Standings) -> str | None:
        problem = standings.problem
        if standings.request.method == "auto" and len(problem.coordinates) < 2 * len(problem.sensors):
            return "its network would have more inputs than there are snapshots to learn from"
        return None

    def least_errors(self, standings: Standings) -> np.ndarray:
        return attainable_errors(standings)

    def fit(self, standings: Standings) -> Step:
        assert standings.policy is not None
        return standings.policy
