"""The data files that folders and patterns stand for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pnlab.core.disk import PathLike, refuse_to_overwrite, require_csv_name
from pnlab.core.errors import InputError
from pnlab.files.reading import read_all, run_folder
from pnlab.workflow.batching.csv_table import is_table

# Left out of folders. Any other file that cannot be read gets a row that says why.
_NOT_DATA = re.compile(
    r"^[.~]|^(?:thumbs\.db|desktop\.ini|readme.*|licen[cs]e.*|__pycache__|__macosx)$"
    r"|\.(?:png|jpe?g|gif|bmp|tiff?|svg|pdf|html?|docx?|pptx?|md|json|toml|ya?ml|py|ipynb|m|vi)$",
    re.IGNORECASE,
)


def input_files(paths: Iterable[PathLike | Iterable[PathLike]], out: PathLike | None) -> list[str]:
    """The files to read, without an earlier table at `out`. Raises if `out` is a data file."""
    given = [
        os.fspath(path)
        for entry in paths
        for path in ([entry] if isinstance(entry, str | os.PathLike) else entry)
    ]
    files = _find_files(given)
    if out:
        require_csv_name(out)
    if out and is_table(out):
        earlier = os.path.realpath(out)
        files = [file for file in files if os.path.realpath(file) != earlier]
    elif out and Path(out).is_file():
        refuse_to_overwrite(files, [out])
        # In `--out *.csv`, the shell hands over the first measurement as the file to write.
        if _holds_data(Path(out)):
            raise InputError(f"{out}: this is a data file, and would be overwritten. Name another.")
    if not any(Path(file).exists() for file in files):
        raise InputError(f"{', '.join(given[:3]) or 'no path was given'}: no data file was found.")
    return files


def _holds_data(file: Path) -> bool:
    """Whether it holds readings, or may be a bench, a device or a procedure."""
    if file.suffix.lower() == ".toml" and file.stat().st_size:
        return True
    with suppress(InputError):
        return bool(read_all(file))
    return False


def _find_files(paths: Iterable[str]) -> list[str]:
    """Each file once, in the order given; die2 comes before die10. A run folder is one file.

    A path that matches nothing stays in the list, so that it is reported.
    """
    found: dict[str, str] = {}
    for path in paths:
        matches = [] if Path(path).exists() else glob.glob(path, recursive=True)  # noqa: PTH207
        for match in sorted(matches, key=_natural) or [path]:
            for file in _within(match) if Path(match).is_dir() else [match]:
                found.setdefault(os.path.abspath(file), file)  # noqa: PTH100
    return list(found.values())


def _within(folder: str) -> Iterator[str]:
    try:
        with os.scandir(folder) as listing:
            entries = [
                (entry.path, entry.is_dir(follow_symlinks=False))
                for entry in listing
                if not _NOT_DATA.search(entry.name)
                and (entry.is_file() or entry.is_dir(follow_symlinks=False))
            ]
        if run_folder(folder):
            entries = [(folder, False)]
    except OSError:
        entries = [(folder, False)]
    for path, is_folder in sorted(entries, key=lambda entry: _natural(entry[0])):
        yield from _within(path) if is_folder else [path]


def _natural(path: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), path.casefold())
