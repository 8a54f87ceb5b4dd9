"""The typeface of films and patterns: DejaVu, which matplotlib installs on every platform."""

from importlib.util import find_spec
from pathlib import Path

from PIL import ImageFont

from gsdfdicom.errors import GsdfError


def font(size_px: float, face: str | Path = "DejaVuSans") -> ImageFont.FreeTypeFont:
    """A DejaVu face by name (DejaVuSans-Bold, DejaVuSansMono, ...), or a font file by path."""
    if isinstance(face, str):
        # Found without importing matplotlib, which takes longer than a whole film.
        spec = find_spec("matplotlib")
        if spec is None or spec.origin is None:
            raise GsdfError("lettering needs the fonts of the package matplotlib")
        face = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf" / f"{face}.ttf"
    return ImageFont.truetype(face, max(size_px, 1))
