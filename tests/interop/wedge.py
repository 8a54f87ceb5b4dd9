"""The 32-step wedge of PS3.14 D.2, and a densitometer for the sheets that carry it."""

import numpy as np

STEPS = 32
TOLERANCE_OD = 0.002


def levels(bits):
    return np.rint(np.linspace(0, (1 << bits) - 1, STEPS)).astype("u1" if bits == 8 else "u2")


def fractions(bits):
    return levels(bits) / ((1 << bits) - 1)


def wedge(bits):
    """Bars from black at the top to white, 10 pixels each: narrower than any portrait sheet."""
    return np.tile(levels(bits).repeat(10)[:, None], (1, 160))


def tiles(count, bits=12):
    """Flat images, each lighter than the last, and their P-Values from 0 to 1."""
    top = (1 << bits) - 1
    values = np.linspace(top // 9, top, count).astype("u1" if bits == 8 else "u2")
    return [np.full((16, 16), value) for value in values], values / top


def patches(sheet, columns, rows):
    """The density in the middle of each cell of a grid, row by row. Each must be flat there."""
    height, width = sheet.shape[0] / rows, sheet.shape[1] / columns
    readings = []
    for row, column in np.ndindex(rows, columns):
        y, x = int((row + 0.5) * height), int((column + 0.5) * width)
        spot = sheet[y - 2 : y + 3, x - 2 : x + 3]
        assert np.ptp(spot) == 0, f"the cell in row {row + 1}, column {column + 1} is not flat"
        readings.append(spot[0, 0])
    return np.array(readings)


def assert_densities(sheet, expected, columns=1):
    readings = patches(sheet, columns, len(expected) // columns)
    np.testing.assert_allclose(readings, expected, rtol=0, atol=TOLERANCE_OD)
