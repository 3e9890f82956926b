"""A series' index as JSON and one array, for a saved fit.

Dates are stored as instants in UTC, with the text of their `zone` and of their `step`. Where that
text does not say enough, `utc_offset` has the zone's seconds and `offset` the step's arguments.
Version 0.1 stored the text alone.
"""

import contextlib
import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from dateutil import relativedelta, tz
from pandas.tseries.frequencies import to_offset

from latentpath.errors import InputError, warn

# How time zones and offsets print, since that text is what a file holds.
_DATEUTIL_FILE = re.compile(r"tzfile\('(.*)'\)")
_DATEUTIL_OFFSET = re.compile(r"tzoffset\((?:None|'(.*)'), (-?\d+)\)")
_UTC_OFFSET = re.compile(r"UTC([+-])(\d\d:\d\d)(:\d\d)?")
_PYTZ_OFFSET = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")
_DATE_OFFSET = re.compile(r"<(?:(\d+) \* )?DateOffsets?(?:: (.*))?>")


def pack_index(index: pd.Index) -> tuple[dict[str, Any], np.ndarray]:
    """Return a description of the `index` for JSON, and its labels as an array with no objects."""
    description: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        labels = index if index.tz is None else index.tz_convert(None)
        description |= {
            "kind": "dates",
            "step": index.freqstr,
            "offset": _pack_frequency(index.freq),
        }
        return description | _pack_zone(index), labels.to_numpy()
    if isinstance(index, pd.PeriodIndex):
        return description | {"kind": "periods", "step": index.freqstr}, index.asi8
    if index.dtype.kind in "iufm" and index.to_numpy().dtype != object:
        return description | {"kind": "plain"}, index.to_numpy()
    if index.inferred_type not in ("string", "date"):
        raise InputError("Only an index of dates, numbers or text can be saved; convert yours.")
    return description | {"kind": index.inferred_type}, np.array(list(map(str, index)))


def unpack_index(description: dict[str, Any], labels: np.ndarray) -> pd.Index:
    """Return the index for which `pack_index` gave this `description` and these `labels`."""
    index = pd.Index(labels)
    if description["kind"] == "dates":
        if description["zone"] is not None:
            index = index.tz_localize("UTC").tz_convert(_unpack_zone(description))
        # The text of a custom calendar lacks its hours and holidays, so it may not fit the dates.
        with contextlib.suppress(Exception):  # in pandas 2, a clock change is an error of pytz's
            index = pd.DatetimeIndex(index, freq=_unpack_frequency(description))
    elif description["kind"] == "periods":
        index = pd.PeriodIndex.from_ordinals(labels, freq=description["step"])
    elif description["kind"] == "date":
        index = pd.Index(labels.astype("datetime64").astype("datetime64[D]").tolist())
    return index.rename(description["name"])


def _pack_zone(index: pd.DatetimeIndex) -> dict[str, Any]:
    """Describe the time zone: by name if that restores it, and else by its last UTC offset."""
    if index.tz is None:
        return {"zone": None}
    name = str(index.tz)
    if not isinstance(index.tz, datetime.timezone) and _zone_named(name) is not None:
        return {"zone": name}
    return {"zone": name, "utc_offset": index.max().utcoffset().total_seconds()}


def _unpack_zone(description: dict[str, Any]) -> datetime.tzinfo:
    name = description["zone"]
    if "utc_offset" in description:
        offset = datetime.timedelta(seconds=description["utc_offset"])
        unnamed = datetime.timezone(offset)
        return unnamed if name == str(unnamed) else datetime.timezone(offset, name)
    if (zone := _zone_named(name)) is None:
        warn(
            f"The file names its time zone {name!r}, which is not known here, so its dates are "
            "the same instants in UTC. Convert results with tz_convert."
        )
    return zone or datetime.UTC


def _zone_named(name: str) -> datetime.tzinfo | None:
    """Return the time zone whose `str` is `name`, or None if there is none."""
    if plain := {"UTC": datetime.UTC, "tzutc()": tz.tzutc(), "tzlocal()": tz.tzlocal()}.get(name):
        return plain
    if match := _DATEUTIL_OFFSET.fullmatch(name):
        return tz.tzoffset(match[1], int(match[2]))
    if match := _PYTZ_OFFSET.fullmatch(name):
        return datetime.timezone(datetime.timedelta(minutes=int(match[1])))
    if match := _UTC_OFFSET.fullmatch(name):
        offset = pd.Timedelta(f"{match[1]}{match[2]}{match[3] or ':00'}")
        return datetime.timezone(offset.to_pytimedelta())
    if match := _DATEUTIL_FILE.fullmatch(name):  # a path on the machine that saved it
        parts = re.split(r"[/\\]+", match[1])
        keys = ("/".join(parts[start:]) for start in range(len(parts)))
        return next((tz.gettz(key) for key in keys if _is_zone_key(key)), None)
    return pd.DatetimeTZDtype(tz=name).tz if _is_zone_key(name) else None


def _is_zone_key(key: str) -> bool:
    try:
        zoneinfo.ZoneInfo(key)
    except (KeyError, ValueError, OSError):
        return False
    return True


def _pack_frequency(offset: Any) -> dict[str, Any] | None:
    """Return a pandas offset's class and arguments, or None if its `freqstr` restores it."""
    if offset is None or getattr(pd.offsets, type(offset).__name__, None) is not type(offset):
        return None
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (calendar := arguments.pop("calendar", None)) is not None:
        if not isinstance(offset.weekmask, str) or offset != type(offset)(**arguments):
            arguments["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        arguments["holidays"] = calendar.holidays
    with contextlib.suppress(ValueError):
        if calendar is None and to_offset(offset.freqstr) == offset:
            return None
    plain = {name: _pack_argument(value) for name, value in arguments.items()}
    return {"class": type(offset).__name__, "arguments": plain}


def _pack_argument(value: Any) -> Any:
    if isinstance(value, tuple | list | np.ndarray):  # holidays, or opening hours
        return [f"{v:%H:%M}" if isinstance(v, datetime.time) else str(v) for v in value]
    if isinstance(value, datetime.timedelta):
        return {"seconds": value.total_seconds()}
    if isinstance(value, relativedelta.weekday):
        return {"weekday": value.weekday, "n": value.n}
    return value.item() if isinstance(value, np.generic) else value


def _unpack_argument(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return datetime.timedelta(**value) if "seconds" in value else relativedelta.weekday(**value)


def _unpack_frequency(description: dict[str, Any]) -> Any:
    """Return a `freq` for pandas: from the stored offset, or else from the text of the step."""
    if offset := description.get("offset"):
        kind = getattr(pd.offsets, offset["class"])
        arguments = {name: _unpack_argument(v) for name, v in offset["arguments"].items()}
        return kind(**arguments) if issubclass(kind, pd.offsets.BaseOffset) else None
    if match := _DATE_OFFSET.fullmatch(description["step"] or ""):
        amounts = (part.split("=") for part in (match[2] or "days=1").split(", "))
        return pd.DateOffset(int(match[1] or 1), **{name: int(v) for name, v in amounts})
    return None if description["step"] == "C" else description["step"]
