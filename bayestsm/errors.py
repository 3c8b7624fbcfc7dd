"""The exceptions and warnings that bayestsm raises."""


class InputError(ValueError):
    """Data, options or a file that cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """Estimation produced no result. The message says what to try."""


class DownloadError(RuntimeError):
    """A file could not be fetched. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data that deserves a look before they are used."""


class FitWarning(UserWarning):
    """A reason not to take a fit at face value."""
