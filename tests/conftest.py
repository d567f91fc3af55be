import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of publishers' files, which are not ours to ship."""
    folder = Path(os.environ.get("FLEETCLEAR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("publishers' files are absent; set FLEETCLEAR_DATA to their folder")
    return folder.resolve()
