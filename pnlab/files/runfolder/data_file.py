"""data.csv while a run appends to it, with a copy that no other program can reach."""

import os
import shutil
import tempfile
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import IO

_BLOCK = 1 << 16


class DataFile:
    """An editor or a sync client may replace, rewrite or delete the file at any time.

    Rows are appended after the first `size` bytes of the file at `path`. Methods raise `OSError`.
    """

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._size = path, size
        self._file = FileIO(path, "r+")
        self._copy: IO[bytes] | None = None
        try:
            self._file.truncate(size)
        except OSError:
            self._file.close()
            raise
        # Without room for the copy, the open file still holds the rows of one that is replaced.
        try:
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115
            shutil.copyfileobj(self._file, self._copy)
        except OSError:
            self._drop_copy()

    def append(self, rows: bytes) -> None:
        """All of the rows or none. Returns once they are on the disk itself."""
        end, left = self._file.seek(0, os.SEEK_END), rows
        try:
            while left:
                left = left[self._file.write(left) :]
            os.fsync(self._file.fileno())
        except OSError:
            self._file.truncate(end)
            raise
        self.append_to_copy(rows)

    def append_to_copy(self, rows: bytes) -> bool:
        """Whether the copy has them. Called alone, it leaves the file to be written again."""
        self._size += len(rows)
        try:
            if self._copy:
                self._copy.seek(0, os.SEEK_END)
                self._copy.write(rows)
                self._copy.flush()
        except OSError:
            self._drop_copy()
        return self._copy is not None

    def is_in_place(self) -> bool:
        """Whether the path still leads to the open file, and that has the size that was written."""
        try:
            opened = os.fstat(self._file.fileno())
            return os.path.samestat(opened, self._path.stat()) and opened.st_size == self._size
        except (OSError, ValueError):  # the second if a move has failed, and left it closed
            return False

    def was_edited(self) -> bool:
        """Whether the path holds anything but the start of what was written."""
        ours = self._rewound()
        with suppress(FileNotFoundError), self._path.open("rb") as theirs:
            while block := theirs.read(_BLOCK):
                if block != ours.read(len(block)):
                    return True
        return False

    def move_to(self, path: Path, *, old_as: Path | None = None) -> None:
        """Write every row to `path`, and go on there. The file that is there becomes `old_as`."""
        draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
        try:
            with draft.open("wb") as stream:
                shutil.copyfileobj(self._rewound(), stream)
                stream.flush()
                os.fsync(stream.fileno())
                size = stream.tell()
            with suppress(OSError):
                self._file.close()  # Windows replaces no file that is open
            if old_as:
                path.replace(old_as)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        self._path, self._size, self._file = path, size, FileIO(path, "r+")

    def close(self) -> None:
        self._drop_copy()
        self._file.close()

    def _rewound(self) -> IO[bytes]:
        source = self._copy or self._file
        source.seek(0)
        return source

    def _drop_copy(self) -> None:
        if self._copy:
            with suppress(OSError):
                self._copy.close()
        self._copy = None
