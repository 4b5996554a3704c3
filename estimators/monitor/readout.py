"""What a reduced estimate says beyond the field: the parameters, the next readings and its own usual error."""

from dataclasses import dataclass

import numpy as np

from estimators.monitor.features import Features


@dataclass(frozen=True, eq=False)
class Readout:
    """Linear maps on f features of the estimate. They hold only near the states that training visited.

    Attributes:
        parameter_weights: The map (f, q) to the parameters, which are held to `parameter_range` (2, q).
        reading_weights: The map (f, p) to the next readings. `reading_response` (m, p) adds the control's effect.
            Both give standard deviations about the mean, except in files of version 1, which have the data's units.
        size_weights: The map (f,) to the logarithm of the error here, relative to its usual size.
    """

    features: Features
    parameter_names: tuple[str, ...]
    parameter_weights: np.ndarray
    parameter_range: np.ndarray
    reading_weights: np.ndarray
    reading_response: np.ndarray
    control_origin: np.ndarray
    size_weights: np.ndarray
