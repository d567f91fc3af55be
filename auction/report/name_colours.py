"""Gives each bidder, zone or variant one colour for a whole page."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from auction.report.plot import Plot, Trace
from auction.report.style import NAME_COLOURS, STACK_OPACITY, faint


def by_name(trace: Trace) -> Trace:
    """Mark a line or a stacked area whose colour stands for its name, in every plot of the page."""
    return trace | {"meta": trace["name"]}


def page_colours(plots: Iterable[Plot]) -> dict[str, str]:
    """In order of appearance. Once the colours run out, names share one where they share no plot."""
    beside: dict[str, set[str]] = {}
    for plot in plots:
        names = [trace["meta"] for trace in plot.traces if "meta" in trace]
        for name in names:
            beside.setdefault(name, set()).update(names)
    colours: dict[str, str] = {}
    for name, others in beside.items():
        near, used = Counter(colours.get(other) for other in others), Counter(colours.values())
        colours[name] = min(NAME_COLOURS, key=lambda colour: (near[colour], used[colour]))
    return colours


def recoloured(plot: Plot, colours: Mapping[str, str]) -> Plot:
    traces = [_in(trace, colours[trace["meta"]]) if "meta" in trace else trace for trace in plot.traces]
    return replace(plot, traces=traces)


def _in(trace: Trace, colour: str) -> Trace:
    fill = {"fillcolor": faint(colour, STACK_OPACITY)} if "fillcolor" in trace else {}
    return trace | {"line": trace["line"] | {"color": colour}, **fill}
