"""Renders sections as one page, with everything that it needs inside."""

import base64
import gzip
from collections.abc import Iterable, Mapping
from functools import cache, partial
from importlib.resources import files
from typing import Any

import jinja2

from auction.report.blocks import Chart, Section
from auction.report.name_colours import page_colours, recoloured
from auction.report.style import TEMPLATE


def render_page(title: str, sections: Iterable[Section], subtitle: str = "", footer: str = "") -> str:
    shown = [section for section in sections if section.shown]
    charts = (block for section in shown for block in section.shown if isinstance(block, Chart))
    views = partial(_views, page_colours(plot for chart in charts for plot in chart.views.values()))
    texts = {"title": title, "subtitle": subtitle, "footer": footer}
    return _template().render(**texts, sections=shown, views=views, style=TEMPLATE, plotly=_packed_plotly())


def _views(colours: Mapping[str, str], chart: Chart) -> list[dict[str, Any]]:
    return [recoloured(plot, colours).as_json() for plot in chart.views.values()]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("auction.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")


@cache
def _packed_plotly() -> str:
    """The browser unpacks it. That more than halves a small report."""
    script = (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return base64.b64encode(gzip.compress(script, compresslevel=4, mtime=0)).decode()
