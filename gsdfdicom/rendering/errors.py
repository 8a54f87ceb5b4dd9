"""What rendering raises, and the limits that bound its work on a hostile file."""

from gsdfdicom.errors import InputError

MAX_PIXELS = 1 << 28  # of a frame, and of a result
MAX_SIDE = 65535  # of a result, as of Rows and Columns
MAX_FRAGMENTS = 1 << 20
MAX_PARSER_STEPS = 1 << 21  # for a small file; an attribute takes about three
MAX_INFLATED_HEADER_BYTES = 1 << 26
MAX_INFLATED_BYTES = 1 << 30


class NotDicomError(InputError):
    """The file is not DICOM."""


class DamagedFileError(InputError):
    """The file is cut short, or an attribute that is needed is missing or has no sensible value."""


class NoPixelsError(InputError):
    """A DICOM object that is not an image."""


class UnsupportedImageError(InputError):
    """An image in colour, or in an encoding for which there is no decoder."""


class TooLargeError(InputError):
    """The file or the result asked for is over a stated limit."""


class FrameError(InputError, IndexError):
    """The image has no such frame."""


class StateError(InputError):
    """Not a Grayscale Softcopy Presentation State, or not one for this image and frame."""
