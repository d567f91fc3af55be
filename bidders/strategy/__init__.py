"""Bidders that answer the rules: a fixed mark-up, learning, and pooling to reach the minimum bid."""

from bidders.strategy.strategic import with_strategy

__all__ = ["with_strategy"]
