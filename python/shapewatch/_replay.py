"""A whole recording at once. Only this needs pandas."""

import json
import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _convert
from ._convert import Array
from ._stream import Stream, warn_of_refusals

if TYPE_CHECKING:
    import pandas as pd

_TIMES = ["start_time", "raised_time", "end_time"]
_COLUMNS = ["stream", "kind", *_TIMES, "score", "channels", "summary", "start", "raised", "end", "accepted"]
# A stream keeps 1,024 episodes, and this many samples make fewer.
_BATCH = 4096


def _play(stream: Stream, values: Array, times: NDArray[np.int64]) -> tuple[list[dict[str, Any]], int, int]:
    """The episodes as they are at the end, and the samples that were late and wild."""
    native, refused = stream._native, np.zeros(2, int)
    found: dict[tuple[int, str], dict[str, Any]] = {}
    for first in [*range(0, len(values), _BATCH), None]:
        part = slice(first, (first or 0) + _BATCH)
        refused += (native.finish() if first is None else native.feed(values[part], times[part], None))[1:]
        found |= {(episode["raised"], episode["kind"]): episode for episode in json.loads(native.take_episodes())}
    return [found[key] for key in sorted(found)], refused[0], refused[1]


def replay(
    frame: "pd.DataFrame | pd.Series[Any]", *, time: Hashable = None, by: Hashable = None, **settings: Any
) -> "pd.DataFrame":
    """The episodes that a live daemon would have raised on a recording, one in each row.

    Each numeric column is a channel. The times are in the column `time`, or else in a DatetimeIndex, or else in the
    only column of datetimes. Those that state no zone are in the setting `timezone`, which is by default the times'
    own zone, or UTC. The episodes' times are in that zone too. `by` makes one stream for each value of a column.

    The settings are those of `Stream`. For slow or irregular data, give a `step` such as "5m".
    """
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(f"frame must be a DataFrame or a Series, not {type(frame).__name__}")
    table = pd.DataFrame(frame)
    dated = [name for name, kind in table.dtypes.items() if kind.kind == "M"]
    if time is None and not isinstance(table.index, pd.DatetimeIndex) and dated:
        if len(dated) > 1:
            raise ValueError(f"several columns hold times, {dated}; choose one with `time`")
        time = dated[0]
    stamps = table.index if time is None else pd.Index(table[time])
    times = np.empty(0, np.int64)
    if isinstance(stamps, pd.DatetimeIndex):
        settings["timezone"] = settings.get("timezone") or getattr(stamps.tz, "key", getattr(stamps.tz, "zone", None))
        if stamps.tz is None:
            stamps = stamps.tz_localize(settings["timezone"] or "UTC", ambiguous="infer", nonexistent="shift_forward")
        times = _convert.nanoseconds(stamps)
    elif time is not None or settings.get("step") not in (None, "off"):
        raise TypeError(f"the times must be datetimes, not {stamps.dtype}; pandas.to_datetime makes them")

    channels = table.drop(columns=[name for name in (time, by) if name is not None])
    numeric = np.array([kind.kind in "biuf" for kind in channels.dtypes], bool)
    if not numeric.any():
        raise ValueError("no column holds numbers")
    if ignored := list(channels.columns[~numeric]):
        warnings.warn(f"the columns {ignored} do not hold numbers, and are not watched", stacklevel=2)
    values = _convert.floats(channels.loc[:, numeric].to_numpy(np.float64, na_value=np.nan), "frame")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"{channels.columns[numeric][column]!r} is infinite in row {row + 1}; NaN means no reading")

    groups = {"default": np.arange(len(table))} if by is None else table.groupby([by], sort=False, dropna=False).indices
    episodes, refused = [], np.zeros(2, int)
    for name, rows in groups.items():
        stream = Stream(channels.columns[numeric], name=str(name), **settings)
        found, *counts = _play(stream, values[rows], times[rows] if times.size else times)
        episodes += [episode | {"stream": name} for episode in found]
        refused += counts
    warn_of_refusals(*refused)

    result = pd.DataFrame(episodes, columns=_COLUMNS).astype({"end": "Int64"})
    for column in _TIMES:
        in_utc = pd.to_datetime(result[column], utc=True, format="ISO8601")
        result[column] = in_utc.dt.tz_convert(settings.get("timezone") or "UTC")
    return result
