"""A measured Characteristic Curve, and the light that it is seen in."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from gsdfdicom.errors import InputError
from gsdfdicom.gsdf import Floats, refuse_hundredths

Integers = NDArray[np.int64]
Quantity = Literal["luminance", "density"]

MAX_LEVEL = 65535
# L0 and La in cd/m2, as PS3.14 7.2 and 7.3 recommend.
_USUAL_LIGHT = {"transmissive": (2000.0, 10.0), "reflective": (150.0, 0.0)}


@dataclass(frozen=True, eq=False)
class Curve:
    """What a device shows at each driving level measured: cd/m2, or optical density.

    `levels` rise, from 0 to at most `top`. `colours` are the near-greys that were measured too,
    as rows of R, G, B. `notes` say what was assumed or repaired in reading.
    """

    levels: Floats
    values: Floats
    top: int = 255
    quantity: Quantity = "luminance"
    _: KW_ONLY
    ambient_cd_m2: float | None = None
    ambient_included: bool = False
    l0_cd_m2: float | None = None
    colours: Integers = field(default_factory=lambda: np.empty((0, 3), np.int64))
    colour_values: Floats = field(default_factory=lambda: np.empty(0))
    channel_weights: tuple[float, ...] | None = None
    through_calibration: str | None = None
    ambient_mentioned_at: str | None = None
    top_assumed: bool = False
    source: str = "readings"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        levels, values = (np.array(a, dtype=np.float64) for a in (self.levels, self.values))
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "values", values)
        if self.quantity not in ("luminance", "density"):
            raise InputError(f"quantity must be luminance or density, not {self.quantity!r}")
        if levels.ndim != 1 or levels.shape != values.shape or len(levels) < 2:
            raise InputError(f"{self.source}: a curve needs readings at two grey levels or more")
        if not (np.all(np.diff(levels) > 0) and 0 <= levels[0] < levels[-1] <= self.top):
            raise InputError(f"{self.source}: levels must rise, and lie from 0 to {self.top}")
        if not np.all(np.isfinite(values) & (values >= 0)):
            raise InputError(f"{self.source}: readings must be numbers from 0 up")

    @property
    def bits(self) -> int:
        """The bits that hold the top level; at least 8."""
        return max(8, int(self.top).bit_length())


@dataclass(frozen=True)
class Viewing:
    """How a curve's readings become the luminance L' that an observer sees."""

    medium: str  # emissive, transmissive or reflective
    ambient_cd_m2: float | None  # None: nobody said
    added_cd_m2: float
    l0_cd_m2: float | None = None
    notes: tuple[str, ...] = ()

    def luminance(self, values: Floats) -> Floats:
        """L' in cd/m2, with the ambient light in it exactly once."""
        if self.l0_cd_m2 is not None:
            values = self.l0_cd_m2 * 10.0**-values
        return np.maximum(values + self.added_cd_m2, 0.0)

    def in_the_dark(self) -> Self:
        """The same device with the room's light off."""
        added = self.added_cd_m2 - (self.ambient_cd_m2 or 0.0)
        return replace(self, ambient_cd_m2=None, added_cd_m2=added)


def require_number(name: str, value: float | None, *, above: float | None = None) -> None:
    """Refuse an option that is given, but is not a number from 0 up (or over `above`)."""
    if value is None or (math.isfinite(value) and (value >= 0 if above is None else value > above)):
        return
    allowed = "from 0 up" if above is None else f"above {above:g}"
    raise InputError(f"{name} must be a number {allowed}, not {value:g}")


def viewing(
    curve: Curve,
    *,
    ambient: float | None,
    medium: str | None,
    l0: float | None,
    dmin: float | None,
    dmax: float | None,
) -> Viewing:
    """Settle the light from the options, then the file, then the standard's usual values."""
    for name, value in (("ambient", ambient), ("dmin", dmin), ("dmax", dmax)):
        require_number(name, value)
    refuse_hundredths(dmin=dmin, dmax=dmax)
    require_number("l0", l0, above=0)
    notes = []
    stated = curve.ambient_cd_m2
    if ambient is None:
        ambient = stated
        if stated is None and curve.ambient_mentioned_at and not curve.ambient_included:
            notes.append(
                f"{curve.ambient_mentioned_at}: the ambient light noted here was not used; "
                "give it in cd/m2 with --ambient"
            )
    elif stated is not None and not math.isclose(stated, ambient, abs_tol=1e-9):
        notes.append(f"{curve.source}: ambient {ambient:g} cd/m2 replaces the file's {stated:g}")

    if curve.quantity == "density":
        medium = medium or "transmissive"
        if medium not in _USUAL_LIGHT:
            raise InputError(f"densities need medium transmissive or reflective, not {medium!r}")
        usual_l0, usual_la = _USUAL_LIGHT[medium]
        la = usual_la if ambient is None else ambient
        return Viewing(medium, la, la, l0 or curve.l0_cd_m2 or usual_l0, tuple(notes))

    if medium not in (None, "emissive") or (l0, dmin, dmax) != (None, None, None):
        raise InputError(
            f"{curve.source} holds luminances; --medium, --l0, --dmin and --dmax are for densities"
        )
    inside = 0.0
    if curve.ambient_included:
        inside = (ambient or 0.0) if stated is None else stated
        # The allowance is for a meter's noise on a black that gives no light of its own.
        if curve.values.min() < 0.8 * inside - 0.01:
            raise InputError(
                f"{curve.source}: the darkest reading, {curve.values.min():g} cd/m2, "
                f"cannot include {inside:g} cd/m2 of ambient light"
            )
    return Viewing("emissive", ambient, (ambient or 0.0) - inside, None, tuple(notes))
