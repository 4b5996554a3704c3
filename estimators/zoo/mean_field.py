"""The mean field: what can be said without reading a sensor. Any estimator that is of use beats it."""

from torch import Tensor

from estimators.model.tensors import register_constants
from estimators.reduction.problem import Problem
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.step import Step


class MeanField(Step):
    """An estimator that always answers with the training mean, projected on the basis.

    It costs nothing and follows nothing. Its error is the size of the fluctuations, against which the others are read.
    """

    mean: Tensor

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.state_size, self.settings = problem.rom.rank, {}
        register_constants(self, mean=problem.coordinates.mean(0))

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        return self.mean.expand_as(state)


class Mean(Candidate):
    """The mean field as a candidate. It has no setting to choose."""

    name, title = "mean-field", "the mean field"

    def fit(self, standings: Standings) -> Step:
        return MeanField(standings.problem)
