"""The errors and warnings that tailwise raises."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """An argument cannot be used. The message names it, the cause and the remedy."""


class UnsupportedError(InputError):
    """The model has no such quantity, such as a density, or it lies past a stated limit."""


class TailwiseWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `TailwiseWarning` that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TailwiseWarning, stacklevel=level)
