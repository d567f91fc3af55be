"""Assets in, bids out; awards in, schedules out."""
