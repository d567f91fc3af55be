"""The tables and the summary of a run, and how they reach the disk."""
