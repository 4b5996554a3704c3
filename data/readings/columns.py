"""Which column of a log is which sensor, control input, position or reference, and what its unit is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from data.positions import canonical
from data.support.errors import InputError, log
from data.tables import cells, roles
from data.units import conversion, is_unit, split_title


@dataclass(frozen=True, eq=False)
class Channels:
    """What is wanted of a log, by name and in this order.

    Attributes:
        positions: `READING:COORDINATE` for sensors that move.
        references: Further measurements. They are matched only by name, and a log need not have them.
        units: The wanted unit of each name, where it is known.
    """

    sensors: Sequence[str]
    controls: Sequence[str] = ()
    positions: Sequence[str] = ()
    references: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """All the channels."""
        return (*self.sensors, *self.controls, *self.positions, *self.references)

    @property
    def acting(self) -> slice:
        """The places of the controls among them."""
        return slice(len(self.sensors), len(self.sensors) + len(self.controls))

    def named_in(self, header: Sequence[str], source: str) -> list[int | None]:
        """For each channel, the column that has its name, or None."""
        found = [_find(name, self.names, header, source) for name in (*self.sensors, *self.controls)]
        found += [_find_position(name, self.positions, header, source) for name in self.positions]
        return found + [_find(name, self.names, header, source) for name in self.references]


@dataclass(frozen=True, eq=False)
class Columns:
    """Where each channel stands in a row, or None, and the `scale` and `offset` that give it its wanted unit."""

    places: Sequence[int | None]
    scale: np.ndarray
    offset: np.ndarray

    @classmethod
    def matched(
        cls, header: Sequence[str] | None, units: Sequence[str], free: Sequence[int], channels: Channels, source: str
    ) -> "Columns":
        """Match the `free` columns by name, or by position where either side has no names.

        `units` holds what is stated for each column apart from its title.
        """
        places, factors = _match(header, list(free), channels, source), []
        for name, column in zip(channels.names, places, strict=True):
            title = header[column] if header and column is not None else name
            stated = units[column] if units and column is not None else ""
            stated = stated or (split_title(title)[1] if title.strip() != name else "")
            wanted = channels.units.get(name) or (own if stated and is_unit(own := split_title(name)[1]) else "")
            factors.append(conversion(stated, wanted, f"{source}: '{title}'"))
        return cls(places, *np.array(factors).reshape(-1, 2).T)

    @property
    def present(self) -> dict[int, int]:
        """The columns of the channels that have one, by the channel's number."""
        return {at: column for at, column in enumerate(self.places) if column is not None}

    def converted(self, given: np.ndarray) -> np.ndarray:
        """Every channel (..., c) in its wanted unit, from the values of the `present` columns. The others are NaN."""
        values = np.full((*given.shape[:-1], len(self.places)), np.nan)
        values[..., list(self.present)] = given
        return values * self.scale + self.offset


def _match(header: Sequence[str] | None, rest: list[int], channels: Channels, source: str) -> list[int | None]:
    sensors, controls, positions = channels.sensors, channels.controls, channels.positions
    wanted, found = [*sensors, *controls, *positions], channels.named_in(header or (), source)
    found, references = found[: len(wanted)], found[len(wanted) :]
    rest = [c for c in rest if c in found or c not in references]
    if header is None:
        return _by_position(rest, wanted, source) + references
    spare = [cells.bare(header[c]) for c in rest if c not in found]
    named = [column is not None for column in found]
    if not any(named) and any(map(roles.KEY.fullmatch, spare)) and any(map(roles.VALUE.fullmatch, spare)):
        raise InputError(
            f"{source} has a row for each reading. That is read from a file with a time column; otherwise give a row "
            "for each step and a column for each sensor."
        )
    if len(rest) > len(wanted):
        rest = [c for c in rest if c in found or not roles.STATUS.fullmatch(cells.bare(header[c]))]
    if [header[c].partition(":")[0] for c in rest[:1]] == ["probe0"] and not set(sensors) <= set(header):
        # OpenFOAM numbers its probes from 0, and gives them no names.
        log.info(f"{source}: the probes are taken in their order as {listed(wanted)}.")
        return _by_position(rest, wanted, source) + references
    unnamed = all(re.fullmatch(r"s[0-9]+(:.*)?", name) for name in sensors)
    # Built-in systems count their sensors from s0, and all others from s1. Either count is taken for the other.
    leading = [cells.bare(header[c]) for c in rest[: len(sensors)]]
    counted = any(leading == [f"s{first + i}" for i in range(len(sensors))] for first in (0, 1))
    if (sensors and not any(named[: len(sensors)])) or (sensors and unnamed and counted and not all(named)):
        if not (unnamed or all(header[c].isdigit() for c in rest)):
            raise InputError(
                f"{source}: no column is named after a sensor. The columns are {listed(header)}, and the sensors are "
                f"{listed(sensors)}. Rename the columns, or remove the header to match them by position."
            )
        inputs = found[len(sensors) :]
        if None not in inputs:
            rest = [c for c in rest if c not in inputs] + [c for c in inputs if c is not None]
        places = _by_position(rest, wanted, source)
        log.info(f"{source}: the columns {listed([header[c] for c in rest])} are taken as {listed(wanted)}.")
        return places + references
    absent, unused = (
        [name for name, given in zip(wanted, named, strict=True) if not given],
        [header[c] for c in rest if c not in found],
    )
    if lacking := [name for name in absent if name in controls]:
        raise InputError(f"{source} has no column for the control input {listed(lacking)}. Add it.")
    if lacking := [name for name in absent if name in positions and name.rpartition(":")[0] not in absent]:
        raise InputError(
            f"{source}: the sensors move, but there is no column for the position {listed(lacking)}. Add it."
        )
    if lacking := [name for name in absent if name in sensors]:
        hint = f" If it is among {listed(unused)}, rename that column." if unused else ""
        log.warning(f"{source} has no column for sensor {listed(lacking)}, which counts as missing throughout.{hint}")
    elif unused:
        log.info(f"{source}: not used, since no sensor has that name: {listed(unused)}.")
    return found + references


def _find(name: str, names: Sequence[str], header: Sequence[str], source: str) -> int | None:
    key = cells.key(name)
    for form in (cells.key, cells.bare, cells.label, lambda title: cells.key(split_title(title)[0])):
        if matches := [c for c, title in enumerate(header) if form(title) == key]:
            return _only(matches, name, source)
    # A name may end in its unit, as in `heater (W)`, and the log may have another.
    stem, unit = split_title(name)
    if unit and header and sum(split_title(other)[0] == stem for other in names) == 1 and is_unit(unit):
        return _find(stem, (), header, source)
    return None


def _only(matches: Sequence[int], name: str, source: str) -> int | None:
    if len(matches) > 1:
        raise InputError(f"{source} has {len(matches)} columns for '{name}'. Remove or rename all but one.")
    return matches[0] if matches else None


def _find_position(name: str, positions: Sequence[str], header: Sequence[str], source: str) -> int | None:
    return _only([c for c, title in enumerate(header) if _names_position(title, name, positions)], name, source)


def _names_position(title: str, name: str, positions: Sequence[str]) -> bool:
    """Whether a title such as `buoy:lat`, `buoy_latitude` or `lat buoy` stands for `READING:COORDINATE`.

    The components of a sensor share its columns, and a single sensor's may be named by the coordinate alone.
    """
    reading, _, coordinate = name.rpartition(":")
    owners = {_words(reading), _words(reading.rpartition(":")[0] or reading)}
    owners |= {""} if len({other.partition(":")[0] for other in positions}) == 1 else set()
    words = _words(title).split()
    cuts = [(" ".join(words[:at]), " ".join(words[at:])) for at in range(len(words) + 1)]
    return any(
        owner in owners and canonical(rest) == canonical(coordinate) for cut in cuts for owner, rest in (cut, cut[::-1])
    )


def _words(name: str) -> str:
    return " ".join(re.sub(r"[:./-]", " ", cells.bare(name)).split())


def _by_position(columns: Sequence[int], wanted: Sequence[str], source: str) -> list[int | None]:
    if len(columns) != len(wanted):
        raise InputError(
            f"{source} has {len(columns)} columns of values, where {len(wanted)} are needed: {listed(wanted)}. "
            "Give them in this order, or name them in a header."
        )
    return list(columns)


def listed(names: Sequence[str]) -> str:
    """Some names, for a message."""
    return ", ".join(f"'{name}'" for name in names[:12]) + (f" and {len(names) - 12} more" if names[12:] else "")
