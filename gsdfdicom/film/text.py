"""One line of anybody's text, fitted to a space."""

import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from gsdfdicom import lettering
from gsdfdicom.errors import InputError

_LONGEST = 1024  # characters; more than any line can show
_LARGEST, _SMALLEST = 0.6, 0.25  # type sizes, as fractions of the line's height


def one_line(text: str) -> str:
    """Control characters and halves of surrogate pairs become spaces, and spaces collapse."""
    kept = (" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text.strip()[:_LONGEST])
    return " ".join("".join(kept).split())


def letter(
    text: str, columns: int, rows: int, align: float, face: Path | None = None
) -> NDArray[np.uint8]:
    """How much ink each pixel gets, of 255. The first column gets none.

    `align` runs from 0 (left) to 1 (right). Long text is set smaller, and only then cut short.
    """
    text, margin = one_line(text), rows / 3
    room = max(columns - 2 * margin, 1)
    size = rows * _LARGEST
    font = _font(size, face)
    while (length := font.getlength(text)) > room and size > rows * _SMALLEST:
        size = max(size * min(room / length, 0.97), rows * _SMALLEST)
        font = _font(size, face)
    while (length := font.getlength(text)) > room and len(text) > 1:
        text = text[: min(int(len(text) * room / length), len(text) - 2)] + "…"
    picture = Image.new("L", (columns, rows))
    origin = margin + (room - length) * align, rows / 2
    ImageDraw.Draw(picture).text(origin, text, fill=255, font=font, anchor="lm")
    ink = np.array(picture)
    ink[:, :1] = 0
    return ink


def _font(size_px: float, face: Path | None) -> ImageFont.FreeTypeFont:
    if face is None:
        return lettering.font(size_px)
    try:
        return lettering.font(size_px, face)
    except OSError as error:
        raise InputError(f"{face}: not a font that can be read ({error})") from None
