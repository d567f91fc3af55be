"""Runs the market day."""
