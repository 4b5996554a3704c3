"""Time zones as loggers state them."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from data.support.errors import InputError

HOURS = {
    name: hours
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "MDT", -5: "EST", -4: "EDT", 0: "UTC GMT",
        1: "CET MEZ", 2: "CEST MESZ EET SAST", 3: "EEST MSK", 8: "AWST SGT HKT", 9: "JST KST", 9.5: "ACST",
        10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
NAMES = "|".join(HOURS)
_SEVERAL = "CST|CDT|IST|BST|AST"  # each stands for more than one zone
_LATE = np.timedelta64(10, "m")  # a row that is further behind is not merely late
_OFFSET = r"([-+−–]) ?(\d{1,2})(?:[:.]?(\d\d))?(?!\d)"
_REGION = r"(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Canada)/[\w/-]+"


def stated_in(text: str, where: str) -> tzinfo | None:
    """The zone in a column's name or a title: `GMT-05:00`, `(UTC+1)`, `(+02:00)`, `CET` or `Europe/Berlin`."""
    offset = re.search(rf"(?:GMT|UTC)[ _]?{_OFFSET}", text, re.IGNORECASE) or re.search(
        rf"[ (\[]{_OFFSET}[)\]]?$", text
    )
    if offset and int(offset[2]) <= 14:
        east = (offset[1] == "+") != ("etc/gmt" in text.lower())  # the zone Etc/GMT+5 is five hours behind UTC
        return timezone(timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)) * (1 if east else -1))
    if re.search(r"(?:GMT|UTC)[ _]?(?!0+:?0*\b)\d\d?\b", text, re.IGNORECASE):
        raise InputError(f"{where}: the offset in {text[:60]!r} has no sign. Write it as in UTC-05:00.")
    if region := re.search(_REGION, text, re.IGNORECASE):
        for spelling in (region[0], region[0].title()):
            try:
                return ZoneInfo(spelling)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                continue
        raise InputError(f"{where}: the time zone {region[0]} is not known. Write its offset, as in UTC+01:00.")
    named = re.search(rf"(?<![a-z])({NAMES}|{_SEVERAL})(?![a-z])", text, re.IGNORECASE)
    if named and named[1].upper() not in HOURS and named[1].isupper():
        raise InputError(f"{where}: {named[1]} names more than one time zone. Write its offset, as in UTC-06:00.")
    return timezone(timedelta(hours=HOURS[named[1].upper()])) if named and named[1].upper() in HOURS else None


def in_utc(times: np.ndarray, zone: tzinfo, where: str, after: np.datetime64 | None = None) -> np.ndarray:
    """Local times in UTC. The hour that comes twice when summer time ends is told apart by the rows' order.

    `after` is the time in UTC of the row before these, if there was one.
    """
    if (offset := zone.utcoffset(None)) is not None:
        return times - np.timedelta64(offset)
    import pandas

    summer, winter = (
        pandas.DatetimeIndex(times)
        .tz_localize(zone, ambiguous=np.full(len(times), first), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy(copy=True)
        for first in (True, False)
    )
    if np.isnat(summer).any():
        raise InputError(f"{where}: the time {times[np.isnat(summer)][0]} does not exist in {zone}. Check the zone.")
    for row in np.flatnonzero(summer != winter).tolist():
        before = summer[row - 1] if row else after
        # The second pass has begun if the first would go back, or would stand still at the hour's full stroke.
        if before is not None and (summer[row] < before - _LATE or summer[row] == before == before.astype("M8[h]")):
            summer[row] = winter[row]
    return summer
