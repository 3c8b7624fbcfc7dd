"""A layout of numba's cache on disk that processes can fill at the same time."""

import hashlib
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile


class KeyedCacheFile(IndexDataCacheFile):
    """One function's cache, with a file named after each signature and no index.

    Numba numbers its files in the order of saving, and lists them in an index that it does not
    lock. Two processes that save different signatures at once can take the same number, and the
    index then leads one signature to the other's machine code.
    """

    def __init__(self, cache_path: str, filename_base: str, source_stamp: Any) -> None:
        super().__init__(cache_path, filename_base, source_stamp)
        self._base = filename_base

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((self._version, key)).encode()).hexdigest()
        return Path(self._cache_path, f"{self._base}.{digest[:20]}.entry")

    def save(self, key: Any, data: Any) -> None:
        # The code is pickled apart, so that stale code, whose classes may be gone, is never opened.
        entry = self._source_stamp, key, self._dump(data)
        with self._open_for_write(str(self._path(key))) as file:
            file.write(self._dump(entry))

    def _code(self, key: Any) -> bytes | None:
        try:
            stamp, saved_key, code = pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return code if stamp == self._source_stamp and saved_key == key else None

    def holds(self, key: Any) -> bool:
        return self._code(key) is not None

    def load(self, key: Any) -> Any:
        code = self._code(key)
        return None if code is None else pickle.loads(code)

    def flush(self) -> None:
        for path in Path(self._cache_path).glob(f"{self._base}.*.entry"):
            path.unlink(missing_ok=True)


def is_compiled(kernel: Any, signature: tuple[Any, ...]) -> bool:
    """Return whether a kernel is ready for these types, in this process or on disk."""
    if signature in kernel.overloads:
        return True
    stored = kernel._cache
    if not isinstance(files := getattr(stored, "_cache_file", None), KeyedCacheFile):
        return False
    return files.holds(stored._index_key(signature, kernel.targetctx.codegen()))
