"""Work on a sheet in pieces that fit the processor's cache, on several threads."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

BAND_PIXELS = 1 << 18
_MAX_THREADS = 4  # each holds a band, and a server composes several films at once

Item = TypeVar("Item")
Result = TypeVar("Result")


def spans(length: int, step: int) -> Iterator[slice]:
    step = max(step, 1)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def bands(sheet: NDArray[Any]) -> Iterator[slice]:
    """The rows of an array, a few at a time."""
    return spans(sheet.shape[0], BAND_PIXELS // max(sheet.shape[1], 1))


def on_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """numpy, Pillow and isal all release the GIL."""
    pieces = list(items)
    if len(pieces) < 2:
        return [work(piece) for piece in pieces]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS), "film") as pool:
        return list(pool.map(work, pieces))


def look_up(table: NDArray[Any], sheet: NDArray[Any]) -> NDArray[Any]:
    """`table[sheet]`, without the eight bytes a pixel that numpy takes for a whole index."""
    result = np.empty(sheet.shape + table.shape[1:], table.dtype)
    on_threads(lambda rows: table.take(sheet[rows], 0, result[rows], "clip"), bands(sheet))
    return result
