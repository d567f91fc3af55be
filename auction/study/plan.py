"""A study and its variants, as they are handed to the workers."""

from dataclasses import dataclass
from typing import Any

from auction.case.settings import CaseSettings
from auction.study.axes import NAMED, Axis, Label
from auction.study.cargo import Manifest
from auction.study.days import Calendar, Span
from auction.study.job import Job
from auction.study.settings import StudySettings
from bidders.settings import BidderSettings


@dataclass(frozen=True, eq=False)
class Variant:
    """`labels` place it on each axis. `content` is its case, whose paths are names in `manifest`."""

    labels: dict[str, Label]
    settings: CaseSettings
    bidders: dict[str, BidderSettings]
    content: dict[str, Any]
    manifest: Manifest
    calendar: Calendar

    @property
    def name(self) -> str:
        parts = (str(label) if key == NAMED else f"{key} = {label}" for key, label in self.labels.items())
        return ", ".join(parts) or "the case"


@dataclass(frozen=True, eq=False)
class Study:
    """A checked study, ready for `run_study`. Only `name` and `warnings` are meant for other programs."""

    name: str
    warnings: tuple[str, ...]
    settings: StudySettings
    axes: list[Axis]
    variants: list[Variant]  # the first is the baseline
    seeds: tuple[int, ...]
    file_name: str
    blobs: dict[str, bytes]

    def __repr__(self) -> str:
        return f"Study({self.name!r}, variants={len(self.variants)}, seeds={len(self.seeds)})"

    @property
    def proposal(self) -> int:
        """The place of the variant that the report leads with: the last that differs in the headline's keys only."""
        moved = {axis.name for axis in self.axes} & set(self.settings.headline)
        kept = {key: label for key, label in self.variants[0].labels.items() if moved and key not in moved}
        return max(at for at, each in enumerate(self.variants) if kept.items() <= each.labels.items())

    def job(self, variant: Variant, seed: int, span: Span) -> Job:
        return Job(self.file_name, variant.content, variant.manifest, seed, span)
