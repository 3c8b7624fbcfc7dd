"""Finished stretches on disk, named by a hash of everything that decides them."""

import hashlib
import os
import zipfile
from pathlib import Path

import numpy as np

from bayestsm.backtesting.windows import Arrays, Stretch
from bayestsm.files import atomic_path
from bayestsm.version import __version__

#: Options that release 0.1.0 lacked, and the text without them. Its checkpoints then still serve.
_LATER_OPTIONS = (
    (", variance='constant', tails='normal'", ""),
    (", covariance='tied'", ""),
    (", endpoint='constant'", ""),
    ("nls=True, errors='independent'", "nls=True"),
    ("nls=False, errors='independent'", "nls=False"),
    ("error_sizes='kind', errors='independent'", "error_sizes='kind'"),
    ("error_sizes='series', errors='independent'", "error_sizes='series'"),
)


class Checkpoints:
    """A folder of results, or with None no store at all. Another study's are never mistaken."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self._folder = None if folder is None else Path(folder).expanduser()

    def _path(self, stretch: Stretch) -> Path | None:
        if self._folder is None:
            return None
        # Later dates are left out, so a study on a longer file reuses the earlier stretches.
        data = stretch.data.head(stretch.origins[-1] + stretch.design.horizon + 1)
        model = stretch.design.model
        panel = data.dt, data.labels
        facts = __version__, stretch.design, model.parameters(), stretch.origins, panel
        arrays = data.dates.to_numpy(), getattr(data, "maturities", np.zeros(0)), data.values
        text = repr(facts)
        for later in _LATER_OPTIONS:
            text = text.replace(*later)
        digest = hashlib.sha256(text.encode() + b"".join(a.tobytes() for a in arrays))
        if data.surveys is not None or data.macro is not None:
            surveyed = model.for_auxiliary(data)
            digest.update(repr((surveyed.options, surveyed.parameters())).encode())
            digest.update(data.auxiliary_digest)
        return (
            self._folder
            / f"{data.dates[stretch.origins[0]]:%Y-%m-%d}-{digest.hexdigest()[:24]}.npz"
        )

    def load(self, stretch: Stretch) -> Arrays | None:
        """Return a stretch's results; None if they are absent or damaged."""
        if (path := self._path(stretch)) is None:
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, stretch: Stretch, arrays: Arrays) -> None:
        """Store a stretch's results, whole or not at all."""
        if (path := self._path(stretch)) is not None:
            with atomic_path(path, overwrite=True) as scratch:
                np.savez(scratch, allow_pickle=False, **arrays)
