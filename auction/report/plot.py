"""A plot as plotly.js takes it. Plain dicts, since plotly's own classes take seconds to load and check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

Trace = dict[str, Any]
_DECIMALS = 4
_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "\n": "<br>"})


@dataclass(frozen=True, eq=False)
class Plot:
    """`traces` and `layout` are plotly's, with arrays as they come; see `traces.py` for the usual ones.

    Every string is shown as plain text. Instants with a time zone as `x` make a time axis, on which time runs
    evenly and the labels follow the local clock. Hover labels are made from the trace's `name`, the axes'
    titles and the trace's `text`; a `hovertemplate` of your own is the one string that is not escaped.
    """

    traces: Sequence[Trace]
    x_title: str = ""
    y_title: str = ""
    layout: Mapping[str, Any] = field(default_factory=dict)
    height: int = 320

    def as_json(self) -> dict[str, Any]:
        times = [pd.DatetimeIndex(trace["x"]) for trace in self.traces if _is_time(trace.get("x"))]
        times = [each for each in times if each.notna().any()]
        x_title = self.x_title or (f"Local time ({times[0].tz})" if times else "")
        layout = {"height": self.height, **self.layout}
        for axis, title in (("x", x_title), ("y", self.y_title)):
            named = any(_is_text(trace.get(axis)) for trace in self.traces)
            defaults = {"title": {"text": title}, "type": "category" if named else "linear"}
            layout[f"{axis}axis"] = defaults | self.layout.get(f"{axis}axis", {})
        if "yaxis2" in layout:
            layout["yaxis2"] = {"type": "linear"} | layout["yaxis2"]
        data = [_plain(self._with_hover(trace, bool(times))) for trace in self.traces]
        return {"data": data, "layout": _plain(layout), "clock": _clock(times) if times else None}

    def _with_hover(self, trace: Trace, timed: bool) -> Trace:
        if "hovertemplate" in trace or "hoverinfo" in trace:
            return trace
        titles = {"x": self.x_title, "y": self.y_title}
        if trace.get("yaxis") == "y2":
            titles["y"] = self.layout["yaxis2"].get("title", {}).get("text", "")
        if "z" in trace:
            titles["z"] = trace.get("colorbar", {}).get("title", {}).get("text", "")
        lines = ["<b>%{fullData.name}</b>"] if trace.get("name") else []
        for axis, title in titles.items():
            if axis == "x" and timed:
                lines.append("%{hovertext}")  # the page fills in the local time
            elif _is_text(trace.get(axis)):
                lines.append(f"%{{{axis}}}")
            else:
                lines.append(f"{title.translate(_MARKUP)}{': ' * bool(title)}%{{{axis}:,.3~f}}")
        lines += ["%{text}"] * ("text" in trace)
        return trace | {"hovertemplate": "<br>".join(lines) + "<extra></extra>"}


def _is_time(values: Any) -> bool:
    return isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype)


def _is_text(values: Any) -> bool:
    return values is not None and isinstance(next(iter(values), None), str)


def _plain(value: Any) -> Any:
    """JSON's types. Instants become minutes since 1970 UTC, and what is not finite becomes a gap."""
    if isinstance(value, str):
        return value.translate(_MARKUP)
    if isinstance(value, Mapping):
        return {key: item if key == "hovertemplate" else _plain(item) for key, item in value.items()}
    if isinstance(value, pd.Timestamp):
        return value.timestamp() / 60
    if _is_time(value):
        value = (pd.DatetimeIndex(value) - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(minutes=1)
    if isinstance(value, pd.Series | pd.Index | pd.DataFrame | pd.api.extensions.ExtensionArray):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        return _numbers(array) if array.dtype.kind == "f" else _plain(array.tolist())
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _numbers(array: np.ndarray) -> Any:
    finite = np.isfinite(array)
    rounded = np.where(finite, array, 0).round(_DECIMALS) + 0.0
    whole = (rounded == rounded.round()).all() and np.abs(rounded).max(initial=0) < 2**53
    numbers = np.array(rounded.astype(np.int64) if whole else rounded).astype(object)
    numbers[~finite] = None
    return numbers.tolist()


def _clock(times: list[pd.DatetimeIndex]) -> list[list[float]]:
    """Each minute from which a new offset from UTC holds, and that offset: the browser's zone plays no part."""
    margin = pd.Timedelta(days=1)
    first, last = min(each.min() for each in times) - margin, max(each.max() for each in times) + margin
    utc = pd.date_range(first.tz_convert("UTC").floor("h"), last.tz_convert("UTC"), freq="15min")
    offset = (utc.tz_convert(times[0].tz).tz_localize(None) - utc.tz_localize(None)) // pd.Timedelta(
        minutes=1
    )
    changes = np.flatnonzero(np.diff(offset, prepend=np.inf))
    return [[utc[at].timestamp() / 60, int(offset[at])] for at in changes]
