"""Training: the data module, PPO, training through the rollout, and `fit`, which runs it all from Python."""

from estimators.shadowing import refuse_if_hidden

refuse_if_hidden("configs", "envs")

from lightning_modules.api import fit  # noqa: E402

__all__ = ["fit"]
