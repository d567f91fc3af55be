"""Two things that the workbook library does not tell, read from an xlsx file's XML."""

import re
import zipfile
from pathlib import PurePosixPath
from xml.etree import ElementTree

from auction.files.limits import refuse_above

Cell = tuple[int, int]
_FILLED = rb"[^>/]*><"  # a cell with formatting alone closes itself, and is not loaded
_ERROR = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>/]* t="e"[^>/]*>(?:<f[^<]*(?:</f>)?)?(?:<v>([^<]*))?')
_NOT_COMPUTED = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"(?![^>]*t="str")[^>/]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


def failed_formulas(archive: zipfile.ZipFile, name: str) -> dict[str, dict[Cell, str]]:
    """By sheet, the cells with an error or a formula never computed, which would otherwise read as blank.

    Refuses a sheet that sprawls: it is loaded as a full rectangle, so one far cell would take all memory.
    """
    failed = {}
    for tab, part in _sheet_parts(archive).items():
        xml = archive.read(part)
        if wide := set(re.findall(rb' r="([A-Z]{2,4})\d+"' + _FILLED, xml)):
            height = max(map(int, re.findall(rb' r="[A-Z]+(\d{1,12})"' + _FILLED, xml)), default=0)
            refuse_above(name, max(map(_column_number, wide)) * height, "cells in a workbook's sheet")
        found = _ERROR.findall(xml) if b't="e"' in xml else []
        if b"<f>" in xml:
            found += [(column, row, b"=" + formula) for column, row, formula in _NOT_COMPUTED.findall(xml)]
        failed[tab] = {
            (int(row) - 1, _column_number(column) - 1): text.decode(errors="replace") or "#ERROR!"
            for column, row, text in found
        }
    return failed


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    parts = {PurePosixPath(part).name: part for part in archive.namelist() if "/worksheets/" in part}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    return {
        sheet.attrib["name"]: parts[targets[link]]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and targets.get(link) in parts
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
