"""Which metrics a study's charts offer."""

from auction.study.metrics.names import family_of
from auction.study.result import StudyResult

_MOST_METRICS = 40


def charted_metrics(result: StudyResult) -> list[str]:
    """The leading metrics, and then those that some variant changes: the system's before the parties'."""
    changed = result.changed_metrics
    others = sorted(
        (name for name in result.values if name in changed), key=lambda name: family_of(name).idle_is_zero
    )
    return list(dict.fromkeys([*result.leading_metrics, *others]))[:_MOST_METRICS]
