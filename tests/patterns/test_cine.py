"""The time code, against a counter that ticks as section 5 describes."""

from itertools import islice, product

import numpy as np
import pytest

from gsdfdicom import InputError
from gsdfdicom.patterns import Study, draw, pictures, timecode
from tests.patterns.measure import runs


def ticks(drop_frame):
    for h, m, s, f in product(range(24), range(60), range(60), range(30)):
        if not (drop_frame and m % 10 and s == 0 and f < 2):
            yield h, m, s, f


def read_strip(frame):
    """The address and the drop-frame flag in a frame of 512 x 512."""
    bits = [level // 255 for _, _, level in runs(frame[64, 140:372]) if level in (0, 255)]
    assert len(bits) == 27
    stream = iter(bits)
    digits = [
        sum(b << i for i, b in enumerate(islice(stream, n))) for n in (4, 2, 4, 3, 4, 3, 4, 2)
    ]
    f, s, m, h = (units + 10 * tens for units, tens in zip(digits[::2], digits[1::2], strict=True))
    return (h, m, s, f), next(stream)


@pytest.mark.parametrize("drop_frame", [False, True])
def test_counting_through_eleven_minutes(drop_frame):
    for count, expected in enumerate(islice(ticks(drop_frame), 20000)):
        address = timecode.address(count, drop_frame)
        assert address[:4] == expected
        assert timecode.frame_count(str(address), drop_frame) == count


def test_an_hour_of_drop_frame_is_108_frames_short():
    assert timecode.frame_count("01:00:00:00", True) == 108000 - 108


@pytest.mark.parametrize(
    ("start", "drop_frame", "labels"),
    [
        ("00:00:59:29", False, ["00:00:59:29", "00:01:00:00"]),
        ("00:00:59:29", True, ["00:00:59;29", "00:01:00;02"]),
        ("17:49:59:29", True, ["17:49:59;29", "17:50:00;00"]),
        ("23:59:59;29", True, ["23:59:59;29", "00:00:00;00"]),
        ("08:26:47:18", False, ["08:26:47:18", "08:26:47:19"]),
    ],
)
def test_the_strip_holds_each_frames_address(start, drop_frame, labels):
    frames = pictures("rp133-cine", frames=2, start=start, drop_frame=drop_frame)
    assert [frame.label for frame in frames] == labels
    for frame, label in zip(frames, labels, strict=True):
        numbers = tuple(int(label[i : i + 2]) for i in (0, 3, 6, 9))
        assert read_strip(frame.draw()) == (numbers, drop_frame)


def test_a_start_with_a_semicolon_counts_drop_frame():
    last = draw("rp133-cine", 1, start="00:00:59;29")
    assert read_strip(last) == ((0, 1, 0, 2), 1)


@pytest.mark.parametrize(("drop_frame", "time_ms"), [(False, 33.3333), (True, 33.3667)])
def test_the_stored_cine(drop_frame, time_ms):
    (dataset,) = Study(["rp133-cine"], drop_frame=drop_frame).datasets()
    frames = dataset.pixel_array
    assert dataset[dataset.FrameIncrementPointer].value == pytest.approx(time_ms, abs=1e-4)
    expected = list(islice(ticks(drop_frame), 59 * 30, 61 * 30))
    assert [read_strip(frame)[0] for frame in frames] == expected
    assert len({frame[16:48].tobytes() for frame in frames}) == 60  # the digits
    marks = [np.argmax(frame[88, 140:372] == 255) for frame in frames[:30]]
    assert (np.diff(marks) > 0).all()
    assert (frames[:, 104:470] == draw("rp133", size=(512, 512), bits=8)[104:470]).all()


@pytest.mark.parametrize("start", ["24:00:00:00", "00:00:00:30", "1:2:3:4", "", "00:01:00:01"])
def test_an_address_that_does_not_exist(start):
    with pytest.raises(InputError, match="time code"):
        pictures("rp133-cine", start=start, drop_frame=True)
