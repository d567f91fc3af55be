"""Reports: single HTML pages that open offline.

A page is a list of `Section`s, made of paragraphs, notices, figures, tables and charts. All text is given
plain, and escaped here. A run's sections are listed in `auction.report.run.SECTIONS`.
"""

from auction.report.blocks import Block, Chart, Fact, Facts, Notice, Section, Table, number
from auction.report.page import render_page
from auction.report.plot import Plot

__all__ = ["Block", "Chart", "Fact", "Facts", "Notice", "Plot", "Section", "Table", "number", "render_page"]
