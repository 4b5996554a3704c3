"""The estimators, and the list of candidates that `best` tries. Steps are written in PyTorch and saved as programs."""

from estimators.zoo.candidate import Candidate
from estimators.zoo.ensemble.candidate import Ensemble
from estimators.zoo.kalman.full_rank import FullRankKalman
from estimators.zoo.kalman.linear import KFROE, Kalman
from estimators.zoo.kalman.nonlinear import Guided, NonlinearFilter
from estimators.zoo.kalman.steady import KalmanBank, SteadyKalman
from estimators.zoo.mean_field import Mean
from estimators.zoo.memory.candidates import Memory, MemoryWithNetworks, WideMemory
from estimators.zoo.policy import TrainedPolicy
from estimators.zoo.regression import PlainRegression

# From the simplest to the dearest: of those that do equally well, the first is kept.
CANDIDATES: list[Candidate] = [
    Mean(),
    PlainRegression(),
    Memory(),
    MemoryWithNetworks(),
    SteadyKalman(),
    Kalman(),
    KFROE(),
    KalmanBank(),
    FullRankKalman(),
    WideMemory(),
    TrainedPolicy(),
    NonlinearFilter(),
    Guided(),
    Ensemble(),
]
# Those that a run scores and saves unless `--baselines` names others, in the order of its table.
BASELINES = ("kf-roe", "kalman", "kalman-steady", "kalman-bank", "regression", "memory", "mean-field")
