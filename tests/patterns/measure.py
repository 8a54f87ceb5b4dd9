"""Reading lengths and levels back from pixels."""

import numpy as np
from PIL import Image

from tests.support import need, run


def runs(line):
    """(start, length, level) of each stretch of equal pixels."""
    starts = [0, *(np.flatnonzero(line[1:] != line[:-1]) + 1).tolist()]
    return [(a, b - a, int(line[a])) for a, b in zip(starts, [*starts[1:], len(line)], strict=True)]


def box_around(pixels, x, y):
    """(left, top, width, height) of the stretches of equal pixels through a point."""
    (left, width), (top, height) = (
        next((start, length) for start, length, _ in runs(line) if start <= at < start + length)
        for line, at in ((pixels[y], x), (pixels[:, x], y))
    )
    return left, top, width, height


def stripes(block):
    """(direction, pixels a stripe, dark level, bright level) of a block that is all stripes."""
    direction = "V" if (block == block[0]).all() else "H"
    block = block if direction == "V" else block.T
    assert (block == block[0]).all()
    found = runs(block[0])
    (width,) = {length for _, length, _ in found[1:-1]}
    assert max(found[0][1], found[-1][1]) <= width
    return direction, width, *np.unique(block).tolist()


def group(pixels, left, top, block):
    """`stripes` of the 3 rows of 4 blocks in a resolution group."""
    area = pixels[top : top + 3 * block, left : left + 4 * block]
    return [[stripes(one) for one in np.hsplit(row, 4)] for row in np.vsplit(area, 3)]


def dcmtk_picture(program, *arguments, out):
    """What dcm2pnm or dcmp2pgm shows, in 8 bits."""
    result = run(need(program), *arguments, out)
    assert result.returncode == 0, result.stderr
    with Image.open(out) as image:
        return np.asarray(image).astype(int)
