"""The estimation problem as a batched TorchRL environment."""

from envs.estimation import EstimationEnv
from envs.windows import Cost, Windows

__all__ = ["Cost", "EstimationEnv", "Windows"]
