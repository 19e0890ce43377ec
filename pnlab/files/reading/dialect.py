"""How a text separates its cells and writes its decimals."""

import csv
import re
from dataclasses import dataclass

from pnlab.files.reading.cells import DOUBTFUL, Cell, parse_cell
from pnlab.files.reading.text_encoding import Lines
from pnlab.files.reading.unit_spellings import is_suffix

SPACES = " "
# In order of preference: where ", " fits, a bare comma is a decimal mark.
_SEPARATORS = ("\t", ";", "|", ", ", ",", SPACES)
_SAMPLED_LINES = (7, 60, 2000)
_MOSTLY_ROWS = 0.7  # with a smaller share of rows in a sample, the next larger one is taken
_MOST_LINES_TO_ALIGN = 20_000
COMMENT_MARKS = "#%!/*"
_COMMENT = ("#", "%", "!", "//", "*")
_ROW_LABEL = re.compile(r" *(?:# ?\d{1,4}[A-Za-z]?|(?P<flag>[*!]+)) *(?=[,;|\t ])")
_SPREADSHEET_ERROR = re.compile(r"#(?:REF|N/A|[A-Z/0]+!)")
_STARTS_WITH_NUMBER = re.compile(r"\s*[+-]?[.,]?\d")
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"[;\t]*')
_SPACED_WORD = re.compile(r'"[^"]*"|[^ \t\f\v]+')
_PLAIN = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
# The commonest file, and one that leaves no doubt: bare numbers, with a decimal point in each row.
_PLAIN_ROWS = re.compile(
    rf"(?=.*?(?P<separator>[,\t]))(?:(?=.*\.){_PLAIN}(?:(?P=separator){_PLAIN})+(?:\n|$)){{3,}}"
)
_STAMP = re.compile(r"(?<!\S)\d{1,4}[./-]\w{1,3}[./-]\d{1,4} +\d\d?:\d\d\S*(?: [AP]M\b)?")
LONGEST_LINE = 100_000


@dataclass(frozen=True)
class Dialect:
    """The separator of cells and the decimal mark."""

    separator: str
    decimal: str = "."
    has_labels: bool = False  # no row starts with a number, so "#2" or "*" there is no comment

    def split(self, line: str) -> list[str]:
        if self.separator == SPACES:
            return _split_at_spaces(line)
        if '"' not in line:
            return line.split(self.separator)
        try:
            return next(csv.reader([line], delimiter=self.separator[0], skipinitialspace=True))
        except csv.Error:
            return line.split(self.separator)

    def parse(self, line: str) -> list[Cell]:
        """The line's cells; none for a comment."""
        line = line[:LONGEST_LINE]
        if line.lstrip().startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(line):
            if not (self.has_labels and (label := _ROW_LABEL.match(line))):
                return []
            cells = self.parse(f"-{line[label.end() :]}")
            if len(cells) < 3 or sum(cell.is_number for cell in cells) < 2:
                return []
            return cells if label["flag"] else [parse_cell(label[0]), *cells[1:]]
        if " #" in line:
            line = re.sub(r"(?<=\d) +#(?: \D.*|[a-z].*)|(?<=\S) +# [^\d,;\t][^,;\t]*$", "", line)
        return [parse_cell(text, self.decimal) for text in self.split(line)]


def sniff(lines: Lines, separators: tuple[str, ...] = _SEPARATORS) -> Dialect:
    """The dialect in which a sample of the lines is most like rows of numbers."""
    for count in _SAMPLED_LINES:
        step = max(len(lines) // count, 1)
        sample = [line for line in lines[step // 2 :: step] if line.strip()]
        if plain := _PLAIN_ROWS.fullmatch("\n".join(sample[1:])):
            return Dialect(plain["separator"])
        scores = {}
        for separator in separators:
            if separator == separators[-1] or any(separator in line for line in sample):
                scores[separator] = sum(
                    _score(Dialect(separator, ".", True), line) for line in sample
                )
                if scores[separator] == len(sample):
                    break
        best = max(scores, key=scores.__getitem__)
        if scores[best] > _MOSTLY_ROWS * len(sample) or step == 1:
            break
    mark = _decimal_mark(Dialect(best), sample)
    mark = mark or ("." if best[0] == "," else _mark_of_whole_numbers(lines))
    rows = map(Dialect(best, mark).parse, lines[:: max(len(lines) // _SAMPLED_LINES[1], 1)])
    is_numbered = any(sum(c.is_number for c in row) > 1 and row[0].is_number for row in rows)
    return Dialect(best, mark, has_labels=not is_numbered)


def quote_stamps(lines: Lines) -> Lines:
    """With a date and its time as one cell, for cells that are separated by spaces."""
    return _STAMP.sub(r'"\g<0>"', "\n".join(lines)).split("\n")


def unwrap(lines: Lines) -> Lines:
    """CSV that a spreadsheet took for one column and saved again, with each line in quotes."""
    if not (lines and _WRAPPED.fullmatch(lines[len(lines) // 2])):
        return lines
    matches = ((line, _WRAPPED.fullmatch(line)) for line in lines)
    return [match[1].replace('""', '"') if match else line for line, match in matches]


def straighten(lines: Lines, dialect: Dialect) -> tuple[Lines, Dialect]:
    """Lines that were aligned in columns, with exactly one tab between their cells."""
    if dialect.separator not in (SPACES, "\t") or len(lines) > _MOST_LINES_TO_ALIGN:
        return lines, dialect
    if dialect.separator == "\t" and "\t\t" not in "\n".join(lines):
        return lines, dialect
    rows = {i: line for i, line in enumerate(lines) if _STARTS_WITH_NUMBER.match(line)}
    counts = {len(line.split()) for line in rows.values()}
    if dialect.separator == "\t":
        if len(counts) == 1 and len({line.rstrip().count("\t") for line in rows.values()}) > 1:
            return [re.sub(r"\t\s*", "\t", line.strip()) for line in lines], dialect
    elif len(counts) > 1 and len(spans := _filled_spans(list(rows.values()))) == max(counts):
        cut = {i: "\t".join(line[slice(*span)] for span in spans) for i, line in rows.items()}
        if all(len(cell.split()) < 2 for line in cut.values() for cell in line.split("\t")):
            tabbed = [cut.get(i, line) for i, line in enumerate(lines)]
            return tabbed, Dialect("\t", dialect.decimal)
    return lines, dialect


def _filled_spans(lines: Lines) -> list[tuple[int, int]]:
    """The stretches of character positions that some line fills."""
    filled = bytearray(max(map(len, lines)))
    for line in lines:
        for word in re.finditer(r"\S+", line):
            filled[word.start() : word.end()] = b"x" * len(word[0])
    return [match.span() for match in re.finditer(b"x+", filled)]


def _split_at_spaces(line: str) -> list[str]:
    cells: list[str] = []
    for word in _SPACED_WORD.findall(line):
        if cells and cells[-1][-1:].isdigit() and not word[-1].isdigit() and is_suffix(word):
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip('"'))
    return cells


def _score(dialect: Dialect, line: str) -> float:
    cells = dialect.parse(line)
    if sum(cell.is_number for cell in cells) < 2 or (dialect.separator == ", " and '"' in line):
        return 0.0
    # A wrong separator leaves numbers glued together, and a decimal comma leaves halves of them.
    for cell in cells:
        if cell.is_text and dialect.separator == SPACES and re.search(r"\d[,;].*\d", cell.word):
            return 0.5
        if cell.is_text and len(pieces := re.split(r"[\s;|]+", cell.word)) > 1:
            numbers = [parse_cell(piece.strip('"')).is_number for piece in pieces]
            is_glued = all(n or is_suffix(piece) for n, piece in zip(numbers, pieces, strict=True))
            if (numbers[0] or numbers[-1]) if dialect.separator == "," else is_glued and numbers[0]:
                return 0.5
    return 1.0


def _mark_of_whole_numbers(lines: Lines) -> str:
    """Where no number shows the decimal mark, 950 followed by 1.000 puts the point in doubt."""
    text = "\n".join(lines[:_MOST_LINES_TO_ALIGN])
    has_hundreds = re.search(r"(?<![\w.,+])[1-9]\d\d(?![\w.,])", text)
    return "," if has_hundreds and re.search(r"\d\.\d{3}(?!\d)", text) else "."


def _decimal_mark(dialect: Dialect, sample: list[str]) -> str | None:
    votes = {".": 0, ",": 0}
    for line in sample:
        if dialect.separator == "," and '"' not in line:
            continue
        for text in dialect.split(line):
            for mark, other in (".,", ",."):
                cell = parse_cell(text, other) if mark in text else None
                if cell and cell.is_number and not cell.word.startswith(DOUBTFUL):
                    votes[mark] += text.rfind(mark) > text.rfind(other)
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
