"""Pools of cars for long reserve products (Seo et al.): each car serves one pool at a time."""

from bidders.ev.pools.fleet import PoolFleet
from bidders.ev.pools.settings import PoolSettings

__all__ = ["PoolFleet", "PoolSettings"]
