"""The errors and warnings of both packages. They live here because fitmesh_io never imports fitmesh."""

import sys
import warnings
from types import FrameType


class FitmeshError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do."""


class FileFormatError(FitmeshError):
    """A file can't be read, or a mesh can't be held by the format asked for."""


class FitmeshWarning(UserWarning):
    """Something was repaired, merged or dropped."""


def warn(message: str) -> None:
    """Issue a `FitmeshWarning` that points at the user's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("fitmesh", "fitmesh_io"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitmeshWarning, stacklevel=level)
