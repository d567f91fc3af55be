"""Bytes to text, however an editor saved them."""

import codecs

from auction.files.options import how_to_set
from clearing.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
LEGACY_ENCODING = "cp1252"


def decode(raw: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text, without byte-order mark and with `\\n` for every line end; and whether its encoding was assumed."""
    marked = _marked_encoding(raw)
    if not marked and not encoding and _is_mostly_utf8(raw):
        marked = "utf-8"
    for candidate in [marked] if marked else ["utf-8", encoding or LEGACY_ENCODING]:
        try:
            text = raw.decode(candidate)
            break
        except UnicodeError as error:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
    else:
        remedy = "" if marked else f", or {how_to_set('encoding', 'cp1250')}"
        raise InputError(
            f"{name}, line {line}: this is not {candidate} text. Save the file as UTF-8{remedy}."
        )
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file, or it is damaged. Save it again as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, candidate == LEGACY_ENCODING and encoding is None


def _is_mostly_utf8(raw: bytes) -> bool:
    """One stray byte must not turn every accent of a UTF-8 file into two wrong letters."""
    if raw.isascii():
        return True
    text = raw.decode(errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * stray


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that each Latin letter has.
    head = raw[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
