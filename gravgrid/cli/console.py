"""Printing to a console, file or pipe whose code page lacks a character."""

from __future__ import annotations

import codecs
import io
import sys
import unicodedata

_HANDLER = "gravgrid-spelled"
_SPELLINGS = {"°": " deg", "±": "+/-", "×": "x", "·": "*", "√": "sqrt", "≤": "<=", "≥": ">="}
_SPELLINGS |= dict.fromkeys("µμ", "u") | dict.fromkeys("−–—", "-")
_SPELLINGS |= dict.fromkeys("‘’′", "'") | dict.fromkeys("“”″", '"')


def spell_out_missing_characters() -> None:
    """From now on, stdout and stderr write kg/m3 if they cannot write kg/m³."""
    codecs.register_error(_HANDLER, _replacement)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replacement(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER") and name.count(" ") == 3:
        return name.split()[-1].lower()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")  # ³ is 3, ő is o
    return (plain or character.encode("ascii", "backslashreplace")).decode()
