"""Speed and memory, measured side by side in one run. Start one with `python -m benchmarks.NAME`."""

import os
from pathlib import Path

DATA = Path(os.environ.get("FLEETCLEAR_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
