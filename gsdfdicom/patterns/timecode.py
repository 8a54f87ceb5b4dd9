"""SMPTE time code: counting addresses (its section 5) and their bits (section 6)."""

import re
from typing import NamedTuple

from gsdfdicom.errors import InputError

FRAMES_A_SECOND = 30
_MINUTE = 60 * FRAMES_A_SECOND
_DROPPED = 2  # 5.2.2: frames 0 and 1 of each minute but every tenth
_TEN_MINUTES = 10 * _MINUTE - 9 * _DROPPED


class Address(NamedTuple):
    hours: int
    minutes: int
    seconds: int
    frames: int
    drop_frame: bool

    def __str__(self) -> str:
        mark = ";" if self.drop_frame else ":"
        return f"{self.hours:02}:{self.minutes:02}:{self.seconds:02}{mark}{self.frames:02}"

    def bcd(self) -> list[list[int]]:
        """The eight digits' bits in the order of 6.2: frames first, units first, 1 2 4 8."""
        digits = []
        counts = self.frames, self.seconds, self.minutes, self.hours
        for count, tens_bits in zip(counts, (2, 3, 3, 2), strict=True):
            digits.append([count % 10 >> bit & 1 for bit in range(4)])
            digits.append([count // 10 >> bit & 1 for bit in range(tens_bits)])
        return digits


def frame_rate_hz(drop_frame: bool) -> float:
    """Colour time for drop-frame counting, real time otherwise (5.1)."""
    return FRAMES_A_SECOND * 1000 / 1001 if drop_frame else FRAMES_A_SECOND


def address(count: int, drop_frame: bool) -> Address:
    """The address of the frame that comes `count` frames after midnight."""
    if drop_frame:
        tens, rest = divmod(count, _TEN_MINUTES)
        count += _DROPPED * (9 * tens + max(rest - _DROPPED, 0) // (_MINUTE - _DROPPED))
    seconds, frames = divmod(count, FRAMES_A_SECOND)
    return Address(seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, frames, drop_frame)


def frame_count(text: str, drop_frame: bool) -> int:
    """The inverse of `address`, from HH:MM:SS:FF."""
    match = re.fullmatch(r"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)[:;]([0-2]\d)", str(text), re.ASCII)
    if not match:
        raise InputError(f"a time code is HH:MM:SS:FF, up to 23:59:59:29, not {text!r}")
    hours, minutes, seconds, frames = map(int, match.groups())
    minutes += 60 * hours
    count = minutes * _MINUTE + seconds * FRAMES_A_SECOND + frames
    if not drop_frame:
        return count
    if minutes % 10 and seconds == 0 and frames < _DROPPED:
        raise InputError(f"drop-frame counting omits the time code {text}")
    return count - _DROPPED * (minutes - minutes // 10)
