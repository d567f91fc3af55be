"""Codes for the countries and bidding zones that publishers spell out, in English or German."""

import re

from auction.files.sheet import header_key

_NAMES = {
    "AT": ("Austria", "Österreich"),
    "BE": ("Belgium", "Belgien"),
    "CH": ("Switzerland", "Schweiz"),
    "CZ": ("Czech Republic", "Czechia", "Tschechien"),
    "DE": ("Germany", "Deutschland"),
    "DE-AT-LU": ("DE/AT/LU", "Germany/Austria/Luxembourg", "Deutschland/Österreich/Luxemburg"),
    "DE-LU": ("Germany/Luxembourg", "Deutschland/Luxemburg"),
    "DK": ("Denmark", "Dänemark"),
    "FR": ("France", "Frankreich"),
    "HU": ("Hungary", "Ungarn"),
    "IT-North": ("Northern Italy", "Italien (Nord)"),
    "NEIGHBOURS": ("∅ DE/LU neighbours", "∅ Anrainer DE/LU", "? Anrainer DE/LU", "? DE/LU neighbours"),
    "NL": ("Netherlands", "Niederlande"),
    "NO": ("Norway", "Norwegen"),
    "PL": ("Poland", "Polen"),
    "SE": ("Sweden", "Schweden"),
    "SI": ("Slovenia", "Slowenien"),
    "SK": ("Slovakia", "Slowakei"),
}
_CODES = {header_key(name): code for code, names in _NAMES.items() for name in (code, *names)}


def zone_code(name: str) -> str:
    """`GERMANY` is DE and `Dänemark 1` is DK1. Other names stay as they are."""
    country = re.sub(r"_?\d$", "", key := header_key(name))
    return _CODES[country] + key[len(country) :].lstrip("_") if country in _CODES else name.strip()


def other_names(code: str) -> list[str]:
    """What else a case may call the zone."""
    if code == "DE-LU":
        return ["DE", "LU", *_NAMES[code], *_NAMES["DE"]]
    country = code.rstrip("0123456789")
    return [name + code[len(country) :] for name in _NAMES.get(country, ())]
