"""Turns publishers' files into cases."""
