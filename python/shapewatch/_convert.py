"""Between what users hand over and what the compiled part takes."""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Report = dict[str, Any]


def floats(values: ArrayLike, name: str) -> Array:
    """A masked value becomes NaN."""
    array = np.asanyarray(values)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return np.require(np.ma.filled(array.astype(np.float64, copy=False), np.nan), requirements=["C", "A", "E"])


def table(values: ArrayLike, name: str) -> Array:
    """One row for each point. A flat array is one column."""
    array = floats(values, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have one row for each point, but has the shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def bars(values: ArrayLike) -> Array:
    array = floats(values, "bars")
    if array.size and array.shape[1:] != (2,):
        raise ValueError(f"bars must be rows of a birth and a death, but have the shape {array.shape}")
    return array.reshape(-1, 2)


def nanoseconds(times: Any) -> NDArray[np.int64]:
    """Since 1970. A time that states no zone is in UTC."""
    if hasattr(times, "to_numpy") and times.dtype.kind == "M":
        # Asked for this type, pandas converts from its zone to UTC.
        times = times.to_numpy(f"datetime64[{getattr(times.dtype, 'unit', None) or np.datetime_data(times.dtype)[0]}]")
    array = np.atleast_1d(times)
    if array.dtype.kind == "O" and all(isinstance(time, datetime) for time in array.flat):
        naive = [time.astimezone(timezone.utc).replace(tzinfo=None) if time.tzinfo else time for time in array.flat]
        array = np.array(naive, "datetime64[us]")
    if array.size and (array.dtype.kind != "M" or array.ndim > 1):
        raise TypeError(f"times must be a list of datetimes, not of {array.dtype}; pandas.to_datetime makes one")
    # Beyond these years, nanoseconds would wrap around.
    years = array.astype("datetime64[Y]")
    wrong = np.flatnonzero(~((years >= np.datetime64("1678")) & (years < np.datetime64("2262"))))
    if wrong.size:
        raise ValueError(f"time {wrong[0] + 1} is {array[wrong[0]]}, but must be in the years 1678 to 2261")
    return array.astype("datetime64[ns]").view(np.int64)


def _spelt(value: Any) -> Any:
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 's')}s"
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(_spelt(item)) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    # JSON has no number for infinity.
    return str(value) if isinstance(value, tzinfo) or (isinstance(value, float) and not np.isfinite(value)) else value


def settings_json(settings: Mapping[str, Any]) -> str:
    """None leaves a setting at its default, except that it means no weights."""
    given = {key: "none" if key == "weights" and value is None else value for key, value in settings.items()}
    return json.dumps({key: _spelt(value) for key, value in given.items() if value is not None})


def with_arrays(report: Report) -> Report:
    """Gives a report's diagram the form that `diagram` returns."""
    arrays = (np.array(bars, np.float64).reshape(-1, 2) for bars in report["diagram"].values())
    report["diagram"] = [np.where(np.isnan(array), np.inf, array) for array in arrays]
    return report
