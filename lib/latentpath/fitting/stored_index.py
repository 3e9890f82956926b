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

_DATEUTIL_FILE = re.compile(r"tzfile\('(.*)'\)")
_DATEUTIL_OFFSET = re.compile(r"tzoffset\((?:None|'(.*)'), (-?\d+)\)")
_UTC_OFFSET = re.compile(r"UTC([+-])(\d\d:\d\d)(:\d\d)?")
_PYTZ_OFFSET = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")
_DATE_OFFSET = re.compile(r"<(?:(\d+) \* )?DateOffsets?(?:: (.*))?>")


def pack_index(index: pd.Index) -> tuple[dict[str, Any], np.ndarray]:
    """How to rebuild the index, as plain data, and its labels as an array with no objects."""
    how: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        labels = index if index.tz is None else index.tz_convert(None)
        how |= {"kind": "dates", "step": index.freqstr, "offset": _pack_step(index.freq)}
        return how | _pack_zone(index), labels.to_numpy()
    if isinstance(index, pd.PeriodIndex):
        return how | {"kind": "periods", "step": index.freqstr}, index.asi8
    if index.dtype.kind in "iufm" and index.to_numpy().dtype != object:
        return how | {"kind": "plain"}, index.to_numpy()
    if index.inferred_type not in ("string", "date"):
        raise InputError("Only an index of dates, numbers or text can be saved; convert yours.")
    return how | {"kind": index.inferred_type}, np.array(list(map(str, index)))


def unpack_index(how: dict[str, Any], labels: np.ndarray) -> pd.Index:
    """The index that `pack_index` was given."""
    index = pd.Index(labels)
    if how["kind"] == "dates":
        if how["zone"] is not None:
            index = index.tz_localize("UTC").tz_convert(_unpack_zone(how))
        # The text of a custom calendar lacks its hours and holidays, so it may not fit the dates.
        with contextlib.suppress(Exception):  # in pandas 2, a clock change is an error of pytz's
            index = pd.DatetimeIndex(index, freq=_unpack_step(how))
    elif how["kind"] == "periods":
        index = pd.PeriodIndex.from_ordinals(labels, freq=how["step"])
    elif how["kind"] == "date":
        index = pd.Index(labels.astype("datetime64").astype("datetime64[D]").tolist())
    return index.rename(how["name"])


def _pack_zone(index: pd.DatetimeIndex) -> dict[str, Any]:
    """A zone that its text does not bring back is stored as its offset on the last date."""
    if index.tz is None:
        return {"zone": None}
    name = str(index.tz)
    if not isinstance(index.tz, datetime.timezone) and _zone_named(name) is not None:
        return {"zone": name}
    return {"zone": name, "utc_offset": index.max().utcoffset().total_seconds()}


def _unpack_zone(how: dict[str, Any]) -> datetime.tzinfo:
    name = how["zone"]
    if "utc_offset" in how:
        offset = datetime.timedelta(seconds=how["utc_offset"])
        unnamed = datetime.timezone(offset)
        return unnamed if name == str(unnamed) else datetime.timezone(offset, name)
    if (zone := _zone_named(name)) is None:
        warn(
            f"The file names its time zone {name!r}, which is not known here, so its dates are "
            "the same instants in UTC. Convert results with tz_convert."
        )
    return zone or datetime.UTC


def _zone_named(name: str) -> datetime.tzinfo | None:
    """The zone that prints as `name`, if there is one."""
    if plain := {"UTC": datetime.UTC, "tzutc()": tz.tzutc(), "tzlocal()": tz.tzlocal()}.get(name):
        return plain
    if found := _DATEUTIL_OFFSET.fullmatch(name):
        return tz.tzoffset(found[1], int(found[2]))
    if found := _PYTZ_OFFSET.fullmatch(name):
        return datetime.timezone(datetime.timedelta(minutes=int(found[1])))
    if found := _UTC_OFFSET.fullmatch(name):
        offset = pd.Timedelta(f"{found[1]}{found[2]}{found[3] or ':00'}")
        return datetime.timezone(offset.to_pytimedelta())
    if found := _DATEUTIL_FILE.fullmatch(name):  # a path on the machine that saved it
        parts = re.split(r"[/\\]+", found[1])
        keys = ("/".join(parts[start:]) for start in range(len(parts)))
        return next((tz.gettz(key) for key in keys if _is_zone_key(key)), None)
    return pd.DatetimeTZDtype(tz=name).tz if _is_zone_key(name) else None


def _is_zone_key(key: str) -> bool:
    try:
        zoneinfo.ZoneInfo(key)
    except (KeyError, ValueError, OSError):
        return False
    return True


def _pack_step(step: Any) -> dict[str, Any] | None:
    """The class and arguments of one of pandas' offsets, unless its text says them all."""
    if step is None or getattr(pd.offsets, type(step).__name__, None) is not type(step):
        return None
    arguments = {"n": step.n, "normalize": step.normalize, **step.kwds}
    if (calendar := arguments.pop("calendar", None)) is not None:
        if not isinstance(step.weekmask, str) or step != type(step)(**arguments):
            arguments["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        arguments["holidays"] = calendar.holidays
    with contextlib.suppress(ValueError):
        if calendar is None and to_offset(step.freqstr) == step:
            return None
    plain = {name: _pack_argument(value) for name, value in arguments.items()}
    return {"class": type(step).__name__, "arguments": plain}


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


def _unpack_step(how: dict[str, Any]) -> Any:
    if offset := how.get("offset"):
        kind = getattr(pd.offsets, offset["class"])
        arguments = {name: _unpack_argument(v) for name, v in offset["arguments"].items()}
        return kind(**arguments) if issubclass(kind, pd.offsets.BaseOffset) else None
    if found := _DATE_OFFSET.fullmatch(how["step"] or ""):
        amounts = (part.split("=") for part in (found[2] or "days=1").split(", "))
        return pd.DateOffset(int(found[1] or 1), **{name: int(v) for name, v in amounts})
    return None if how["step"] == "C" else how["step"]
