"""What a run stores of a filter beside its program, so that it can be built again without the training data."""

from dataclasses import dataclass

import numpy as np

from estimators.model.blocks import Blocks
from estimators.model.state_space import GuideErrors, StateSpaceModel, Tuning
from estimators.program.graph import Program


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """A filter's model and tuning, and those of the parts around it that it has.

    Attributes:
        guide: The step of the estimator that guides it, and `guide_errors` what that one's state tells.
        backup: The step of the linear filter that takes over in gaps, with its smoother and the blocks of its state.
        backup_weights: How far each sign of a gap lowers the trust in the filter.
        gate: The middle and the half-width (2, p) of each reading's known range.
    """

    model: StateSpaceModel
    tuning: Tuning
    guide: Program | None = None
    guide_errors: GuideErrors | None = None
    backup: Program | None = None
    backup_smoother: Program | None = None
    backup_blocks: Blocks | None = None
    backup_weights: np.ndarray | None = None
    gate: np.ndarray | None = None
