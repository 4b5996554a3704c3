"""Positions as users give them: coordinates by their usual names, and longitudes under either convention."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from data.layout import Layout
from data.support.errors import InputError
from data.tables import cells

EARTH_RADIUS_KM = 6371.0
_ALIASES = {
    alias: name
    for name, aliases in {
        "x": ("points:0", "points 0"),
        "y": ("points:1", "points 1"),
        "z": ("points:2", "points 2"),
        "latitude": ("gphit", "gphiu", "gphiv"),
        "longitude": ("glamt", "glamu", "glamv"),
    }.items()
    for alias in aliases
}
# With the marks of the models' staggered grids, as in WRF's XLAT_U, ROMS's lat_rho, NEMO's nav_lat and POP's TLAT.
_ON_THE_GLOBE = re.compile(
    r"(?:nav |geo|grid |[xtuvc])?(?:(lat|lats|latitude)|lon|lons|long|lng|longitude)"
    r"(?: ?(?:rho|psi|[uvtcm]|cell|2d|deg|dd))?"
)


def canonical(name: str) -> str:
    """The one name of a coordinate that goes by several."""
    name = cells.bare(name)
    if match := _ON_THE_GLOBE.fullmatch(name):
        return "latitude" if match[1] else "longitude"
    return _ALIASES.get(name, name)


def numeric_positions(layout: Layout) -> dict[str, np.ndarray]:
    """Every point's position, (points,) floats by coordinate name."""
    return {name: values.astype(float) for name, values in layout.positions().items() if values.dtype.kind in "fiu"}


def points_in_box(layout: Layout, box: Mapping[str, Sequence[float]], option: str) -> np.ndarray:
    """Which of the field's points (points,) lie in a box that the user gave for `option`.

    A box, such as `{"latitude": [50, 52], "lon": [-10, -6]}`, includes its edges and spans the coordinates that it
    leaves out. Longitudes run east from the first bound.
    """
    positions = {canonical(name): values for name, values in numeric_positions(layout).items()}
    inside = np.ones(layout.space_size, dtype=bool)
    for name, bounds in box.items():
        if (coordinate := canonical(str(name))) not in positions:
            raise InputError(f"{option}: there is no coordinate '{name}'. Use {', '.join(positions)}.")
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            raise InputError(f"{option}: '{name}' has {bounds!r}. Give two numbers, [from, to].") from None
        values = positions[coordinate]
        slack = 1e-7 * np.nanmax(np.abs(values))  # coordinates are often float32
        if coordinate == "longitude":
            inside &= (high - low >= 360) | ((values - low + slack) % 360 <= (high - low) % 360 + 2 * slack)
        else:
            inside &= (values >= min(low, high) - slack) & (values <= max(low, high) + slack)
    return inside


def difference(name: str, values: np.ndarray, origin: float | np.ndarray) -> np.ndarray:
    """`values - origin` along a coordinate; the short way round for longitudes."""
    return (values - origin + 180) % 360 - 180 if canonical(name) == "longitude" else values - origin


def distances(positions: dict[str, np.ndarray], place: dict[str, float]) -> tuple[np.ndarray, str]:
    """Every point's distance from `place`, and its unit: km along the Earth's surface, else the coordinates' own."""
    offsets = {name: difference(name, positions[name], value) for name, value in place.items()}
    names = {canonical(name): name for name in place}
    if not {"latitude", "longitude"} <= set(names):
        return np.sqrt(sum(offset**2 for offset in offsets.values())), ""
    latitude = names["latitude"]
    north, east = (np.radians(offsets.pop(names[name])) for name in ("latitude", "longitude"))
    shrink = np.cos(np.radians(positions[latitude])) * np.cos(np.radians(place[latitude]))
    haversine = np.clip(np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2, 0, 1)
    surface = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine))
    if not offsets:
        return surface, " km"
    # Heights and levels have units of their own, so the nearest level is chosen first.
    vertical = sum(offset**2 for offset in offsets.values())
    return np.where(vertical <= np.nanmin(vertical), surface, np.inf), " km"
