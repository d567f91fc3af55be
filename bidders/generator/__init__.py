"""Generators: cost steps, an availability profile, and reserve at its opportunity cost."""

from bidders.generator.generator import Generator
from bidders.generator.settings import GeneratorSettings

__all__ = ["Generator", "GeneratorSettings"]
