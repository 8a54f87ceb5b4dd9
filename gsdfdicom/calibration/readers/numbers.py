"""Numbers as they are written around the world."""

import re
from collections.abc import Iterable

_UNIT = r"%|cd/m\^?2|nits?|ft?-?l|od|d"
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)"
    r"(?P<digits>\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)"
    rf"(?P<exponent>e[-+]?\d{{1,2}})?\s*(?P<unit>{_UNIT})?",
    re.IGNORECASE,
)
# 1,234 or 1.234: a thousand and more, or one and a bit.
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell) if len(cell) < 60 else None


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def unit_of(cell: str) -> str:
    match = _match(cell)
    return (match["unit"] or "") if match else ""


def _own_mark(match: re.Match[str]) -> str | None:
    """The decimal mark that a number shows by itself: "" if it has none, None if it could be."""
    digits = match["digits"]
    if _TWO_WAYS.fullmatch(digits) and not match["exponent"]:
        return None
    marks = re.findall("[.,]", digits)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells are seen to use."""
    matches = [match for cell in cells if (match := _match(cell))]
    marks = {mark for match in matches if (mark := _own_mark(match))}
    if not marks and matches and all(_own_mark(match) is None for match in matches):
        # No device's readings are all in the thousands.
        return {match["digits"][-4] for match in matches}
    return marks


def to_number(cell: str, marks: set[str]) -> float:
    """The value of a cell, among others that use these decimal marks. Raises `ValueError`."""
    match = _match(cell)
    if match is None:
        raise ValueError(f"{cell[:40]!r} is not a number")
    mark = _own_mark(match)
    if mark is None:
        if len(marks) != 1:
            whole = re.sub("[.,]", "", match["digits"])
            decimal = match["digits"].replace(",", ".")
            raise ValueError(f"{cell!r} can be read two ways; write {whole} or {decimal}0")
        (mark,) = marks
    digits = "".join("." if c == mark else c for c in match["digits"] if c == mark or c.isdigit())
    return float(match["sign"] + digits + (match["exponent"] or ""))
