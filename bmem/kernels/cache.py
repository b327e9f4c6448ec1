"""Compiled kernels on disk."""

import hashlib
import pickle
import re
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_KERNEL_IMPORT = re.compile(r"^from bmem\.kernels\.([\w.]+) import", re.MULTILINE)
_SEAL_LENGTH = hashlib.sha256().digest_size


@cache
def source_stamp(file: str) -> str:
    """Hash a source file together with every kernel module that it imports, however deeply."""
    text = Path(file).read_text(encoding="utf-8")
    folder = Path(__file__).parent
    imported = [folder / f"{name.replace('.', '/')}.py" for name in _KERNEL_IMPORT.findall(text)]
    stamps = [source_stamp(str(path)) for path in imported]
    return hashlib.sha256("".join([text, *stamps]).encode()).hexdigest()


@cache
def warn_uncached() -> None:
    warnings.warn(
        "bmem can't write its compiled code to a cache, so each new process compiles it again, "
        "which is slow. Set NUMBA_CACHE_DIR to a writable folder with free space.",
        RuntimeWarning,
        stacklevel=1,
    )


class _Files(IndexDataCacheFile):
    """A file for each signature, which begins with a hash of the stamp and of its own contents.

    Numba's own files are numbered in an index, which two processes that compile at once can leave
    pointing to the wrong one. And its stamp covers one source file, so an edit to a callee would
    leave stale callers.
    """

    def _path(self, key: Any) -> str:
        signature, machine, _ = key
        digest = hashlib.sha256(f"{signature} {machine}".encode()).hexdigest()[:16]
        return self._data_path(self._index_name.removesuffix("nbi") + f"{digest}.nbc")

    def _seal(self, pickled: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + pickled).digest()

    def save(self, key: Any, data: Any) -> None:
        pickled = self._dump(data)
        with self._open_for_write(self._path(key)) as file:
            file.write(self._seal(pickled) + pickled)

    def load(self, key: Any) -> Any:
        try:
            content = Path(self._path(key)).read_bytes()
        except OSError:
            return None
        pickled = content[_SEAL_LENGTH:]
        # A file that is stale, cut short or otherwise damaged counts as absent, and is replaced.
        return pickle.loads(pickled) if content[:_SEAL_LENGTH] == self._seal(pickled) else None


class StampedCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = f"{numba.__version__} {source_stamp(function.__code__.co_filename)}"
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp.encode())

    def holds(self, signature: Any, codegen: Any) -> bool:
        return self._cache_file.load(self._index_key(signature, codegen)) is not None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            warn_uncached()
