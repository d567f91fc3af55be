"""Speed and memory, measured side by side in one run. Start one with `python -m benchmarks.NAME`."""
