"""Cutting a sheet into pieces that fit the processor's cache."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

BAND_PIXELS = 1 << 18


def spans(length: int, step: int) -> Iterator[slice]:
    step = max(step, 1)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def bands(sheet: NDArray[Any]) -> Iterator[slice]:
    """The rows of an array, a few at a time."""
    return spans(sheet.shape[0], BAND_PIXELS // max(sheet.shape[1], 1))
