"""Reading and writing whole files, with errors that name the file."""

import codecs
import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from pnlab.core.errors import InputError, PnlabError, printable

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 500_000_000  # a larger one is no measurement, and would fill the memory

# Windows replaces no file that is open. A virus scanner or a reader has it for less than this.
_REPLACE_RETRIES, _REPLACE_PAUSE = 10, 0.1
_LONGEST_NAME = 100  # leaves room for the folders within Windows' 260 characters
_DEVICE_NAME = re.compile(r"^(con|prn|aux|nul|(?:com|lpt)\d)(?= *\.|$)", re.IGNORECASE)
_STRAY_BYTE = re.compile("[\udc80-\udcff]+")
_FORMULA_START = re.compile(r'(?:^|;)(?=[ "]*[=+@-])')
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def data_folder(name: str) -> Path:
    """`instruments`, `sims` or `procedures`: inside the wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    packaged = package / "data" / name
    return packaged if packaged.is_dir() else package.parent / name


def unused_path(candidates: Iterable[Path]) -> Path:
    """The first of the paths at which there is nothing yet."""
    return next(path for path in candidates if not path.exists())


def portable_name(text: str) -> str:
    """`text` as the name of one file or folder, which Windows accepts too. It may be empty."""
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]+', "_", text)[:_LONGEST_NAME].strip(" .")
    return _DEVICE_NAME.sub(r"\1_", name)


def read_bytes(path: PathLike) -> bytes:
    """The file's content, refused unread if it is past the size limit."""
    try:
        with open(path, "rb") as stream:  # noqa: PTH123
            # A pipe declares no size.
            size = os.fstat(stream.fileno()).st_size
            content = b"" if size > MAX_FILE_BYTES else stream.read(size or MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        if Path(path).is_dir():
            raise InputError(f"{path}: this is a folder, and a file is needed.") from None
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if (size := size or len(content)) > MAX_FILE_BYTES:
        most = MAX_FILE_BYTES / 1e6
        raise InputError(f"{path}: {size / 1e6:.0f} MB is past the limit of {most:.0f} MB.")
    return content


def decode(content: bytes, code_page: str | None = None) -> str:
    """Text with LF line ends. With no `code_page`, stray bytes in UTF-8 are Windows' Western."""
    encoding = code_page or _marked_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
        text = _STRAY_BYTE.sub(_as_western, content.decode(encoding, errors))
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike) -> str:
    """The file's text, in whichever encoding `decode` finds."""
    return decode(read_bytes(path))


def parse_json(text: str) -> Any:
    """`json.loads`, which here raises only `JSONDecodeError`, however deep or long a value is."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise
    except (RecursionError, ValueError):
        raise json.JSONDecodeError(
            "it is nested too deeply, or a number is too long", text, 0
        ) from None


def write_text(path: PathLike, text: str) -> None:
    """Replace the file in one step, as UTF-8, and make its folder if need be."""
    with replacing(path) as stream:
        stream.write(text)


@contextmanager
def replacing(path: PathLike, *, keep_beside: bool = False) -> Iterator[TextIO]:
    """A stream that replaces the file in one step, so that a crash leaves the old or the new.

    With `keep_beside`, text that took long to make gets another name if the file is in use.
    """
    file = Path(path)
    draft = file.parent / f".{file.name}.{os.getpid()}.tmp"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            # A file name that is not Unicode may be among the text.
            with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _replace(draft, file, keep_beside)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = next((f"{one} is no folder" for one in file.parents if os.path.isfile(one)), "")  # noqa: PTH113
        raise PnlabError(f"{path}: cannot be written ({cause or error.strerror}).") from None


def _replace(draft: Path, file: Path, keep_beside: bool) -> None:
    for _ in range(_REPLACE_RETRIES):
        with suppress(PermissionError):
            draft.replace(file)
            return
        time.sleep(_REPLACE_PAUSE)
    problem = f"{file}: cannot be replaced. It is read-only, a folder, or open in another program."
    if keep_beside:
        other = unused_path(file.with_stem(f"{file.stem}-{number}") for number in count(2))
        problem += f" The new one is {draft.rename(other)}."
    raise PnlabError(problem)


def refuse_to_overwrite(inputs: Iterable[object], outputs: Iterable[PathLike | None]) -> None:
    """Raise InputError if an output is one of the inputs. Only paths are compared."""
    written = {Path(path).resolve(): path for path in outputs if path}
    for path in (Path(one).resolve() for one in inputs if isinstance(one, str | os.PathLike)):
        for kept in {path, path / "data.csv", path / "run.json"} & written.keys():
            problem = "this is an input, and would be overwritten. Name another."
            raise InputError(f"{written[kept]}: {problem}")


def require_replaceable(path: PathLike, kind: str, mark: bytes) -> None:
    """Raise InputError unless `path` is new, empty, or an earlier output of this `kind`.

    `mark` is a regular expression that the first line of such an output contains. In
    `--report *.csv`, the shell hands over a measurement as the file to write.
    """
    if not Path(path).is_file():
        return
    try:
        with Path(path).open("rb") as existing:
            line = existing.readline(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if line and not re.search(mark, line):
        raise InputError(f"{path} is not {kind}, and would be overwritten. Name another.")


def require_csv_name(path: PathLike) -> None:
    """Raise InputError unless a CSV file may be written under this name."""
    if Path(path).is_dir() or Path(path).suffix.lower() in (".xls", ".xlsx"):
        raise InputError(f"{path}: the table is a CSV file. Give it a name that ends in .csv.")


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV cell, on one line and such that no spreadsheet runs it as a formula."""
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return _FORMULA_START.sub(r"\g<0>'", printable(text))


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _marked_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark: text that is mostly ASCII has a zero in every other byte.
    start = content[:400]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    return "utf-8-sig"
