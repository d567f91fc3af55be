from itertools import count

import pytest

from tests.auction.importers.gtfs.feeds import WEDNESDAY, Imported, write_feed


@pytest.fixture
def load(tmp_path):
    """Import a feed given as its files."""
    numbers = count()

    def imported(files, date=WEDNESDAY, **changes):
        folder = tmp_path / str(next(numbers))
        return Imported.of(write_feed(folder / "feed", files), folder / "case", date, **changes)

    return imported
