"""The exceptions and warnings that bayestsm raises."""

import os
import traceback


class InputError(ValueError):
    """Data, options or a file that cannot be used. The message names the cause."""

    def _render_traceback_(self) -> list[str]:
        """Give IPython the user's own frames and the message: the library's show no fault."""
        library, own = os.path.dirname(__file__) + os.sep, []
        for frame in traceback.extract_tb(self.__traceback__):
            if frame.filename.startswith(library):
                break
            if f"{os.sep}IPython{os.sep}" not in frame.filename:
                own.append(f"{frame.name}, line {frame.lineno}: {frame.line}")
        return [*own, f"{type(self).__name__}: {self}"]


class FitError(RuntimeError):
    """Estimation produced no result. The message says what to try."""


class DownloadError(RuntimeError):
    """A file could not be fetched. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data that deserves a look before they are used."""


class FitWarning(UserWarning):
    """A reason not to take a fit at face value."""
