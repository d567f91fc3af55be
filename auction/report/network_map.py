"""Draws a network as a diagram: zones coloured by price, and congested lines in bold."""

from itertools import chain, islice

import networkx as nx
import numpy as np
import pandas as pd

from auction.report.blocks import number
from auction.report.plot import Plot, Trace
from auction.report.style import GREY, INK, SCALE, VERMILION
from auction.report.traces import colour_bar, line, points
from clearing.arrays import Flags, Floats, Ints

_MOST_ZONES = 200
_MOST_LABELS = 24
_SIDES = {"top center": (0, 1), "bottom center": (0, -1), "middle left": (-1, 0), "middle right": (1, 0)}


class NetworkMap:
    """`ranked` orders the branches by interest. Of a large network, the part around the first is drawn."""

    def __init__(self, zones: list[str], origins: list[str], destinations: list[str], ranked: Ints) -> None:
        graph = nx.Graph()
        graph.add_nodes_from(zones)
        graph.add_edges_from(zip(origins, destinations, strict=True))
        nearest = chain.from_iterable(nx.bfs_layers(graph, origins[ranked[0]]))
        self.zones = zones if len(zones) <= _MOST_ZONES else sorted(islice(nearest, _MOST_ZONES))
        self._ends = np.array([pd.Index(self.zones).get_indexer(names) for names in (origins, destinations)])
        self._drawn = (self._ends >= 0).all(axis=0)
        self._place = _lay_out(len(self.zones), self._ends[:, self._drawn])
        self._few = len(self.zones) <= _MOST_LABELS

    def plot(self, prices: pd.Series, mw: Floats, congested: Flags, unit: str, congested_name: str) -> Plot:
        traces = [
            *self._branches("Not congested", ~congested & self._drawn, mw, GREY, 1.2),
            *self._branches(congested_name, congested & self._drawn, mw, VERMILION, 4),
            self._nodes(prices[self.zones], unit),
        ]
        low, high = self._place.min(axis=0), self._place.max(axis=0)
        room = np.maximum(high - low, 0.5) * (0.17 if self._few else 0.03)
        x, y = ({"visible": False, "range": [low[n] - room[n], high[n] + room[n]]} for n in (0, 1))
        layout = {"xaxis": x, "yaxis": y, "showlegend": True, "margin": {"l": 8, "b": 8}}
        return Plot(traces, layout=layout, height=420 if len(self.zones) <= 10 else 600)

    def _branches(self, name: str, chosen: Flags, mw: Floats, colour: str, width: float) -> list[Trace]:
        if not chosen.any():
            return []
        mw = mw[chosen]
        source, sink = np.where(mw < 0, self._ends[::-1, chosen], self._ends[:, chosen])
        start, end = self._place[source], self._place[sink]
        gap = np.full(start.shape, np.nan)
        whole, half = (
            np.stack([start, to, gap], 1).reshape(-1, 2).T for to in (end, 0.45 * start + 0.55 * end)
        )
        told = [
            f"{self.zones[a]} to {self.zones[b]}: {number(abs(flow), 1)} MW"
            for a, b, flow in zip(source, sink, mw, strict=True)
        ]
        # An arrow takes its direction from the point before it, which is itself not drawn.
        size = np.outer(np.abs(mw) > 1e-6, [0, (10 if self._few else 6) + 1.5 * width, 0]).ravel()
        arrows = points(name, half[0], half[1], colour, "arrow", legendgroup=name, showlegend=False)
        arrows["marker"] |= {"size": size, "angleref": "previous", "opacity": 1, "line": {"width": 0}}
        arrows |= {"text": [each for text in told for each in ("", text, "")], "hoverinfo": "text"}
        return [
            line(name, whole[0], whole[1], colour, width=width, legendgroup=name, hoverinfo="skip"),
            arrows,
        ]

    def _nodes(self, prices: pd.Series, unit: str) -> Trace:
        x, y = self._place.T
        nodes = points("Zones", x, y, size=24 if self._few else 11, showlegend=False, hoverinfo="text")
        nodes["marker"] |= {
            "color": prices,
            "colorscale": SCALE,
            "colorbar": colour_bar(f"Price ({unit})"),
            "line": {"color": INK, "width": 1},
        }
        nodes["hovertext"] = [f"{zone}: {number(price)} {unit}" for zone, price in prices.items()]
        if self._few:
            labels = [f"{zone}\n{number(price)}" for zone, price in prices.items()]
            halo = {"shadow": "0 0 2px white, 0 0 2px white, 0 0 3px white"}
            nodes |= {
                "mode": "markers+text",
                "text": labels,
                "textposition": self._free_sides(),
                "textfont": halo,
            }
        return nodes

    def _free_sides(self) -> list[str]:
        """For each zone's label, the side towards which none of its lines points, or least."""
        zone, other = np.hstack([self._ends, self._ends[::-1]])[:, np.tile(self._drawn, 2)]
        way = self._place[other] - self._place[zone]
        way /= np.linalg.norm(way, axis=1, keepdims=True).clip(min=1e-9)
        crossing = np.zeros((len(self.zones), len(_SIDES)))
        np.maximum.at(crossing, zone, way @ np.array(list(_SIDES.values())).T)
        return [list(_SIDES)[side] for side in crossing.argmin(axis=1)]


def _lay_out(zones: int, ends: Ints) -> Floats:
    """Places whose distances follow the number of lines between zones, with the longest extent lying."""
    graph = nx.empty_graph(zones)
    graph.add_edges_from(ends.T.tolist())
    hops = nx.floyd_warshall_numpy(graph)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands lie near, but apart
    distances = {zone: dict(enumerate(row)) for zone, row in enumerate(hops.tolist())}
    place = np.array(list(nx.kamada_kawai_layout(graph, dist=distances).values()))
    return (place @ np.linalg.svd(place)[2].T).round(3)
