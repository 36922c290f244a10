"""The model file that a stream went on from, which must not be replaced at the cost of another run's rows."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from os import PathLike

from . import _native
from ._errors import DataError
from ._job import Job


def claim(resume: object, save: str | PathLike[str] | None) -> AbstractContextManager[object]:
    """Makes other runs wait their turn, if one file is both resumed and saved."""
    if save is None or not isinstance(resume, str | PathLike) or not _is_same(resume, save):
        return nullcontext()
    return closing(_native.Claim(Job(threads=1), save))


def _is_same(one: str | PathLike[str], other: str | PathLike[str]) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return False


class Origin:
    """A model file as it was when a stream last read or wrote it. A stream may live long, so it holds no claim."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = os.path.abspath(path)
        self._version = self._current_version()

    def _current_version(self) -> tuple[int, int, int] | None:
        try:
            status = os.stat(self._path)
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    @contextmanager
    def saving(self, path: str | PathLike[str]) -> Iterator[None]:
        """Surrounds the saving of the stream's state, and refuses it over a state that another run has saved."""
        if not _is_same(path, self._path):
            yield
            return
        with claim(self._path, path):
            if self._current_version() != self._version:
                raise DataError(
                    f"{os.fspath(path)} has been saved again since this stream resumed it, and the rows that were "
                    "added then would be lost; save under another name"
                )
            yield
            self._version = self._current_version()
