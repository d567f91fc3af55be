"""The one look of every plot. The first colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import Any

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#1F2933", "#8A939B"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, GREY)
MOST_LINES = len(COLOURS)
# A page has more names than a plot. Ink and grey are kept for requirements and for "the others".
NAME_COLOURS = (*COLOURS[:6], "#332288", "#999933", "#882255", "#F0E442", "#44AA99", "#7A4A1E")
STACK_OPACITY = 0.7
DASHES = ("solid", "7px,3px", "2px,2px", "7px,2px,2px,2px")  # so that lines differ in grey print too
PATTERNS = ("", "/", ".", "x")  # and bars
SCALE = "Cividis"

_AXIS = {
    "automargin": True,
    "gridcolor": "#E8EBEE",
    "linecolor": GREY,
    "zerolinecolor": GREY,
    "ticks": "outside",
    "ticklen": 5,
    "tickcolor": "white",  # room between the labels and the plot
    "exponentformat": "none",
    "separatethousands": True,
    "title": {"standoff": 8},
}
TEMPLATE: dict[str, Any] = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "colorway": COLOURS,
        "margin": {"l": 56, "r": 24, "t": 16, "b": 40},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "align": "left"},
        "barmode": "group",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dash(index: int) -> str:
    return DASHES[index % len(DASHES)]


def faint(colour: str, opacity: float = 0.2) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
