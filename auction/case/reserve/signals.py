"""The frequency or imbalance that activates a reserve market, from files or from the seeded generator."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from auction.case.reserve.settings import ReserveSettings
from auction.case.reserve.tables import read_free_bids
from auction.case.reserve.times import within
from auction.files import CaseFiles, FileRef, TimeSeries
from clearing.arrays import Floats
from clearing.errors import InputError
from clearing.grid import QUARTER_MINUTES, TimeGrid
from clearing.reserve import Signal
from clearing.reserve.synthetic import correlated_noise

SignalOfDay = Callable[[TimeGrid], Signal | None]
_FREQUENCY_STEP_S = 10
_LONGEST_HELD = pd.Timedelta(minutes=20)


def load_frequency(settings: ReserveSettings, files: CaseFiles, span: TimeGrid, seed: int) -> SignalOfDay:
    def synthetic(day: TimeGrid) -> Signal:
        correlation_s = 60 * settings.frequency_correlation_min
        noise = correlated_noise(seed, "fcr", day.start, day.end, _FREQUENCY_STEP_S, correlation_s)
        return Signal(frequency_hz=settings.nominal_hz + noise * settings.frequency_std_mhz / 1000)

    if settings.frequency is None:
        return lambda _: None
    if settings.frequency == "synthetic":
        return synthetic
    series = files.series(settings.frequency, "frequency_hz")
    mean_hz = _without_long_gaps(series, files, span).mean()
    if abs(mean_hz - settings.nominal_hz) > 1:
        raise InputError(
            f"{series.name}: the frequency averages {mean_hz:.2f} Hz, but markets.fcr.nominal_hz is "
            f"{settings.nominal_hz:g}. Set it to the grid's nominal frequency."
        )
    # The sample that holds when the day begins may have been taken before.
    return lambda day: Signal(frequency_hz=series.samples(day.start - pd.Timedelta(days=1), day.end))


def _without_long_gaps(series: TimeSeries, files: CaseFiles, span: TimeGrid) -> Floats:
    """Meters drop out now and then. Over a short gap the last sample holds; any other gap is an error."""
    samples = series.samples(span.start - pd.Timedelta(days=1), span.end)
    if series.covers(span.start, span.end) or samples.empty or samples.index[0] > span.start:
        return series.on(span)
    instants = samples.index[samples.index.searchsorted(span.start, "right") - 1 :].append(span.edges[-1:])
    longest = (instants[1:] - instants[:-1]).max()
    if longest > _LONGEST_HELD:
        return series.on(span)
    files.warn(
        f"{series.name}: has gaps of up to {longest.total_seconds():,.0f} s, over which the last sample holds."
    )
    return samples.to_numpy()


def load_imbalance(
    settings: ReserveSettings, files: CaseFiles, span: TimeGrid, seed: int, simulated: Collection[str]
) -> SignalOfDay:
    if settings.imbalance is None:
        for key in ("free_bids", "energy_prices"):
            if getattr(settings, key):
                files.warn(f"markets.afrr: {key} has no effect, as nothing is activated without imbalance.")
        return lambda _: None
    quarters = TimeGrid.by_clock(span.start, span.end, QUARTER_MINUTES)
    imbalance_on = _imbalance(settings, files, seed)
    imbalance_on(quarters)  # any gap is named now, not in the middle of the run
    prices_on = _energy_prices(settings.energy_prices, files, quarters)
    free = None
    if settings.free_bids:
        free = read_free_bids(settings.free_bids, files, quarters, settings.energy_price_cap, simulated)

    def signal(day: TimeGrid) -> Signal:
        return Signal(
            imbalance_mw=imbalance_on(day),
            free_bids=None if free is None else within(free, quarters, day),
            energy_prices=prices_on(day),
            procured_mw=settings.procured_mw or settings.requirement_mw,
        )

    return signal


def _imbalance(settings: ReserveSettings, files: CaseFiles, seed: int) -> Callable[[TimeGrid], Floats]:
    def synthetic(day: TimeGrid) -> Floats:
        correlation_s = 60 * settings.imbalance_correlation_min
        noise = correlated_noise(seed, "afrr", day.start, day.end, 60 * QUARTER_MINUTES, correlation_s)
        return noise.asof(day.starts).to_numpy() * (settings.imbalance_std_mw or 0.0)

    if not isinstance(settings.imbalance, FileRef):
        return synthetic
    series = files.series(settings.imbalance, "imbalance_mw")
    if {"up", "down"} & set(series.directions):
        return lambda day: np.abs(series.on(day, direction="up")) - np.abs(series.on(day, direction="down"))
    return series.on


def _energy_prices(
    ref: FileRef | None, files: CaseFiles, quarters: TimeGrid
) -> Callable[[TimeGrid], dict[str, Floats]]:
    """A blank price means that the direction was not activated. A missing row is a fault."""
    if ref is None:
        return lambda _: {}
    series = files.series(ref, "energy_price")
    for side in ("up", "down"):
        series.require_rows(quarters, side)
    return lambda day: {side: series.where_given(day, direction=side) for side in ("up", "down")}
