"""Aggregators of cars: price-volume reserve bids under a minimum volume, and pools for long products."""
