"""The usual traces. Further keywords are plotly's."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from auction.report.plot import Trace
from auction.report.style import BLUE, SCALE, STACK_OPACITY, faint


def line(
    name: str, x: Any, y: ArrayLike, colour: str = BLUE, dash: str = "solid", width: float = 2, **more: Any
) -> Trace:
    look = {"color": colour, "dash": dash, "width": width}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": look, **more}


def steps(
    name: str,
    edges: Any,
    y: ArrayLike,
    colour: str = BLUE,
    dash: str = "solid",
    width: float = 2,
    **more: Any,
) -> Trace:
    """Each value holds from its edge to the next, so there is one more edge than values."""
    values = np.asarray(y, dtype=float)
    trace = line(name, edges, np.append(values, values[-1:]), colour, dash, width, **more)
    trace["line"]["shape"] = "hv"
    return trace


def area(name: str, edges: Any, y: ArrayLike, colour: str = BLUE, **more: Any) -> Trace:
    """Steps filled down to zero, or to the area below in the same `stackgroup`."""
    fill, width, opacity = ("tonexty", 0, STACK_OPACITY) if "stackgroup" in more else ("tozeroy", 1, 0.45)
    return steps(name, edges, y, colour, width=width, fill=fill, fillcolor=faint(colour, opacity), **more)


def band(name: str, x: Any, low: ArrayLike, high: ArrayLike, colour: str = BLUE) -> list[Trace]:
    """The range between two lines, or between two steps if `x` has one more entry."""
    draw = steps if len(x) > np.size(low) else line
    lower = draw(name, x, low, faint(colour, 0.5), width=1, legendgroup=name, showlegend=False)
    upper = draw(name, x, high, faint(colour, 0.5), width=1, legendgroup=name)
    return [lower, upper | {"fill": "tonexty", "fillcolor": faint(colour)}]


def points(
    name: str, x: Any, y: Any, colour: str = BLUE, symbol: str = "circle", size: float = 8, **more: Any
) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": size}
    return {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "marker": marker, **more}


def bars(
    name: str, labels: Any, values: ArrayLike, colour: str = BLUE, pattern: str = "", **more: Any
) -> Trace:
    """Lying bars, so that long labels stay readable. Give the plot `LYING` as its layout."""
    trace = {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": [str(label) for label in labels],
        "x": values,
    }
    hatch = {"shape": pattern, "fillmode": "overlay", "fgcolor": "white", "size": 6, "solidity": 0.2}
    return trace | {"marker": {"color": colour, "pattern": hatch}, "textposition": "none", **more}


LYING: dict[str, Any] = {"yaxis": {"autorange": "reversed", "dtick": 1, "ticksuffix": " "}}


def whiskers(low: pd.Series, high: pd.Series) -> dict[str, Any]:
    """For a trace's `error_x` or `error_y`."""
    return {"array": (high - low) / 2, "visible": bool((high > low).any()), "thickness": 1, "width": 4}


def colour_bar(title: str) -> dict[str, Any]:
    numbers = {"separatethousands": True, "exponentformat": "none"}
    return {"title": {"text": title, "side": "right"}, "thickness": 12, "outlinewidth": 0, **numbers}


def heatmap(title: str, edges: pd.DatetimeIndex, rows: Any, z: ArrayLike, **more: Any) -> Trace:
    """`z` is by row and period, and `title` says what it measures."""
    trace = {"type": "heatmap", "x": edges, "y": [str(row) for row in rows], "z": z, "hoverongaps": False}
    return trace | {"colorscale": SCALE, "colorbar": colour_bar(title), **more}
