"""Rules of real reserve markets. Each is a TOML file beside this one, with a table for each market."""

import tomllib
from dataclasses import dataclass
from difflib import get_close_matches
from importlib.resources import files
from typing import Any

from clearing.errors import InputError

__all__ = ["Preset", "load_preset", "preset_names"]


@dataclass(frozen=True)
class Preset:
    """`values` and `sources` go by market and key. A source is a reference, or begins with "Assumption"."""

    name: str
    title: str
    values: dict[str, dict[str, Any]]
    sources: dict[str, dict[str, str]]


def preset_names() -> list[str]:
    names = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_preset(name: str) -> Preset:
    names = preset_names()
    if name not in names:
        hint = "".join(f' Did you mean "{near}"?' for near in get_close_matches(name, names, n=1))
        raise InputError(f'there is no preset "{name}".{hint} The presets are {", ".join(names)}.')
    document = tomllib.loads((files(__name__) / f"{name}.toml").read_text(encoding="utf-8"))
    title, references = document.pop("title"), document.pop("references", {})
    base = load_preset(document.pop("based_on")) if "based_on" in document else Preset(name, title, {}, {})
    values, sources = base.values, base.sources
    for market, table in document.items():
        for key, entry in table.items():
            values.setdefault(market, {})[key] = entry["value"]
            sources.setdefault(market, {})[key] = (
                references[entry["source"]] if "source" in entry else f"Assumption: {entry['assumption']}"
            )
    return Preset(name, title, values, sources)
