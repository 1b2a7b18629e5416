"""Local time: from longitude, by a fixed offset, or in a named zone with its summer time."""

from __future__ import annotations

import re
import zoneinfo
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from typing import Union

import numpy as np

from ..errors import EmisGridError, suggestion

TICK = timedelta(minutes=15)
"""Every offset from UTC in use is a whole number of these."""
SLOTS = (12, 7, 24)
"""A local time is known by its month, its weekday from Monday, and its hour."""
LONGITUDE = "longitude"

Zone = Union[int, str]
"""Ticks ahead of UTC, a name such as `Europe/Berlin`, or `LONGITUDE`."""

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-]?)(\d\d?)(?::([0-5]\d)|(\.\d+))?", re.I | re.A)


@lru_cache(maxsize=1024)
def parse_zone(text: str) -> Zone:
    text = text.strip().replace("\u2212", "-")
    if text.casefold() in ("", LONGITUDE):
        return LONGITUDE
    if text.upper() in ("UTC", "GMT", "Z"):
        return 0
    if found := _OFFSET.fullmatch(text):
        ticks = 4 * (int(found[2]) + float(found[4] or 0)) + int(found[3] or 0) / 15
        if ticks % 1 or ticks > 56:
            raise EmisGridError(
                f"'{text}' is no offset from UTC. Give whole quarters of an hour, up to 14 hours."
            )
        return int(-ticks if found[1] == "-" else ticks)
    names = _zone_names()
    if text.casefold() in names:
        return names[text.casefold()]
    hint = suggestion(text, names.values()) if names else ""
    if not hint.startswith("Did"):
        hint = "Write longitude, an offset such as +05:30, or a name such as Europe/Berlin."
    lacking = "" if names else " Names need the Python package tzdata, which is not installed."
    raise EmisGridError(f"'{text[:60]}' is not a known time zone. {hint}{lacking}")


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    # `localtime` is the machine's own zone, which would tie a result to the machine.
    return {name.casefold(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def parse_time(text: str) -> datetime | None:
    """A date, perhaps with a time and an offset, as UTC."""
    try:
        time = datetime.fromisoformat(re.sub("Z$", "+00:00", text)) if text else None
        return time.astimezone(timezone.utc).replace(tzinfo=None) if time and time.tzinfo else time
    except (ValueError, OverflowError):
        raise EmisGridError(
            f"'{text[:40]}' is not a time. Write it as in 2019-07-01 or 2019-07-01 06:00."
        ) from None


def nautical_hours(longitude: np.ndarray) -> np.ndarray:
    """Hours ahead of UTC, from -12 to 12: zones of 15 degrees, the first centred on Greenwich."""
    return np.floor(((longitude + 180) % 360 - 180) / 15 + 0.5 + 1e-9).astype(np.int64)


@lru_cache(maxsize=512)
def local_slots(zone: Zone, start: datetime, end: datetime) -> np.ndarray:
    """For each tick from `start` to `end` in UTC, the flat index of its local time in `SLOTS`."""
    count = -((start - end) // TICK)
    ahead = zone if isinstance(zone, int) else _offsets(zone, start, count)
    local = np.datetime64(start, "m") + (np.arange(count) + ahead) * np.timedelta64(15, "m")
    month, day, hour = (local.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "MDh")
    weekday = (day + 3) % 7  # 1970 began on a Thursday
    return np.ravel_multi_index((month % 12, weekday, hour % 24), SLOTS).astype(np.int16)


def _offsets(name: str, start: datetime, count: int) -> np.ndarray:
    """Only the days on which the clocks change are looked at tick by tick."""
    zone, origin, day = zoneinfo.ZoneInfo(name), start.replace(tzinfo=timezone.utc), 96

    def at(tick: int) -> int:
        return round(((origin + tick * TICK).astimezone(zone).utcoffset() or 0 * TICK) / TICK)

    ahead = np.empty(count, dtype=np.int64)
    for first in range(0, count, day):
        ticks = range(first, min(first + day, count))
        steady = at(ticks[0]) == at(ticks[-1])
        ahead[first : ticks.stop] = at(first) if steady else list(map(at, ticks))
    return ahead
