"""Loads, inelastic or responsive to price."""

from bidders.load.load import Load, LoadSettings

__all__ = ["Load", "LoadSettings"]
