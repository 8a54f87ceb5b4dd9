"""QA test patterns, and the DICOM study that carries them."""

from gsdfdicom.patterns.catalog import PATTERNS, draw, pictures
from gsdfdicom.patterns.model import Pattern, Picture
from gsdfdicom.patterns.printing import print_patterns
from gsdfdicom.patterns.study import Study

__all__ = ["PATTERNS", "Pattern", "Picture", "Study", "draw", "pictures", "print_patterns"]
