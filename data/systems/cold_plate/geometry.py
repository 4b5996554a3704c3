"""The plate's cross-section in m: 30 × 81 finite volumes, finest at the dies, and where its sensors sit."""

import numpy as np

from data.layout import Layout

DEPTH = 0.03
PITCH = 0.06  # of the three modules
CENTRES = PITCH * (np.arange(3) + 0.5)

_outwards = np.array([1.0, 1.0, 1.2, 1.2, 1.2, 1.5, 1.9, 2.4, 3.0, 3.4, 3.6, 3.6, 3.6])
_outwards *= 29.5 / _outwards.sum()
WIDTHS = 1e-3 * np.tile(np.concatenate([_outwards[::-1], [1.0], _outwards]), 3)
_layers = {
    "plate": np.linspace(1.3, 0.7, 12),
    "base": np.full(6, 0.5),
    "substrate": np.full(5, 0.2),
    "die": np.full(3, 0.1),
    "gel": np.array([0.2, 0.4, 0.6, 0.8]),
}
HEIGHTS = 1e-3 * np.concatenate(list(_layers.values()))
X, Y = np.cumsum(WIDTHS) - WIDTHS / 2, np.cumsum(HEIGHTS) - HEIGHTS / 2
LAYOUT = Layout(
    (len(Y), len(X)), ("y", "x"), {"y": Y, "x": X}, variables=("T",), units=("degC",), dt=1.0, time_units="s"
)
CELLS = np.arange(LAYOUT.size).reshape(LAYOUT.shape)
VOLUMES = DEPTH * np.outer(HEIGHTS, WIDTHS)

MODULE_OF_COLUMN = (X // PITCH).astype(int)
_layer_of_row = np.repeat(list(_layers), [len(heights) for heights in _layers.values()])
_half_widths = {"plate": np.inf, "base": 0.026, "substrate": 0.02, "die": 0.006}
PARTS = {
    part: (_layer_of_row == part)[:, None] & (np.abs(X - CENTRES[MODULE_OF_COLUMN]) < half_width)
    for part, half_width in _half_widths.items()
}
"""Which cells each solid fills. Gel fills the rest."""
PLATE_ROWS = len(_layers["plate"])
DIES = [CELLS[PARTS["die"] & (module == MODULE_OF_COLUMN)] for module in range(3)]


def _cell(x: float, row: int) -> int:
    return int(CELLS[row, np.abs(X - x).argmin()])


SENSORS = {
    "ntc1": _cell(0.046, 22),
    "ntc3": _cell(0.134, 22),
    "plate_in": _cell(0.004, 4),
    "plate_mid": _cell(0.105, 9),
}
"""The flat indices of the sensors that the product keeps."""

REFERENCES = {
    f"{part}{number}": _cell(centre, row)
    for part, row in {"die": 25, "case": 12, "sink": 10}.items()
    for number, centre in enumerate(CENTRES, 1)
} | {"plate_out": _cell(0.176, 4)}
"""Those of the sensors that only a test campaign has."""


def hot_spots(fields: np.ndarray) -> np.ndarray:
    """The highest temperature (..., 3) of each die, for fields (..., 30, 81)."""
    flat = fields.reshape(*fields.shape[:-2], -1)
    return np.stack([flat[..., die].max(-1) for die in DIES], -1)
