"""Generators and loads, and the profile that scales them."""

from functools import partial

import numpy as np
from pydantic import Field, NonNegativeFloat

from auction.audit.plant import audit_generator, audit_load
from auction.case.bidders.loaded import LoadedBidder, Source
from auction.case.time_span import daily_pattern
from auction.files import FileRef
from bidders.generator import Generator, GeneratorSettings
from bidders.load import Load, LoadSettings
from clearing.arrays import Floats
from clearing.errors import InputError

Profile = tuple[NonNegativeFloat, ...] | FileRef | None
_MOST_USUAL_FACTOR = 5
_FORMS = "a file, or a list that divides every day evenly by the clock, such as 24 values."


class GeneratorTable(GeneratorSettings):
    availability: Profile = Field(None, description=f"Share of the capacity that is available: {_FORMS}")


class LoadTable(LoadSettings):
    profile: Profile = Field(None, description=f"Multiplies the demand: {_FORMS}")


def load_generator(settings: GeneratorTable, source: Source) -> LoadedBidder:
    availability = profile_by_period(settings.availability, source, "availability", "share")
    if availability.max() > 1 + 1e-9:
        raise InputError(
            f"{source.key}.availability: reaches {availability.max():g}. Write shares, at most 1."
        )
    capacity_mw = availability * sum(step.mw for step in settings.merit_order)
    build = partial(Generator, source.name, settings, availability=availability)
    return LoadedBidder(settings, build, partial(audit_generator, capacity_mw[source.span.period_of_minute]))


def load_load(settings: LoadTable, source: Source) -> LoadedBidder:
    profile = profile_by_period(settings.profile, source, "profile")
    steps = [(step.mw, step.price) for step in settings.steps] or [(settings.mw or 0, settings.price)]
    demand_mw, fixed_mw = sum(mw for mw, _ in steps), sum(mw for mw, price in steps if price is None)
    warn_of_megawatts(profile, demand_mw, source)
    by_minute = profile[source.span.period_of_minute]
    audit = partial(audit_load, demand_mw * by_minute, fixed_mw * by_minute)
    return LoadedBidder(settings, partial(Load, source.name, settings, profile=profile), audit)


def profile_by_period(profile: Profile, source: Source, key: str, quantity: str = "profile") -> Floats:
    if profile is None:
        return np.ones(source.span.size)
    if isinstance(profile, FileRef):
        return source.files.series(profile, quantity).on(source.span)
    return daily_pattern(profile, source.span, f"{source.key}.{key}")


def warn_of_megawatts(profile: Floats, mw: float, source: Source) -> None:
    if mw > 1 and profile.mean() > _MOST_USUAL_FACTOR:
        source.files.warn(
            f"{source.key}.profile: multiplies its {mw:g} MW, to as much as {mw * profile.max():,.0f} MW. "
            "If the profile is in MW already, set mw = 1."
        )
