"""The exports of instruments and simulators, rewritten line for line as plain tables.

KickStart, Clarius, the 2450's buffers, PyMeasure and most detector labs' files need no rewriting.
"""

import re
from itertools import pairwise

from pnlab.core.errors import InputError
from pnlab.files.reading.heading_words import LONGEST_TEXT
from pnlab.files.reading.text_encoding import Lines

_START_LINES = 400  # in which a program leaves its mark
_ICCAP_UNITS = {"V": "V", "I": "A", "C": "F", "G": "S", "R": "ohm", "F": "Hz", "T": "s"}
_RAW_UNITS = {"voltage": "V", "current": "A", "temp-sweep": "°C", "temperature": "°C", "time": "s"}
_SPICE_MARKS = ("-sweep", "Index", "Step Information", "I(", "Ix(")
_SPICE_HEADINGS = re.compile(
    r"^\s*Index\s+\S*(?:-sweep|[VI]\()|^\s*[vi]-sweep\s|^Step Information:|^\s*temp-sweep\s"
    r"|^[\w-]+\t(?:\S+\t)*-?Ix?\([a-z]+\d[\w:]*\)",
    re.IGNORECASE | re.MULTILINE,
)
_SPICE_STEP_WORDS = re.compile(r"Step Information:|\((?:Run|Step).*|Doing analysis at|and TNOM.*")
_SERIAL_STAMP = re.compile(r"^(?:[\d:.]{8,12} ?->|\[[\d:. -]{8,26}\]) ?")
# What a serial monitor puts around the readings, with its time stamps.
_LOG_FILLING = " \t,;|0123456789:.->"
_NAMED_READING = re.compile(
    r"([^\W\d][^=:,;|\t]{0,30}?) ?[=:] *"
    r"([+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?(?: ?(?:[mµμunp]?[VAF]|°?C|K|m?s)\b(?! ?[=:(]))?)"
)


def as_plain_table(lines: Lines, origin: str) -> tuple[Lines, bool]:
    """The lines as a plain table, and whether the program that wrote them uses SI units."""
    start = "\n".join(lines[:_START_LINES])
    if "LabVIEW Measurement" in start[:100]:
        return _labview(lines), False
    if "BEGIN_HEADER" in start and "ICCAP_INPUTS" in start:
        return _iccap(lines), True
    if "SetupTitle" in start or "DataName" in start:
        return _easyexpert(lines), True
    if "\nBEGIN" in start and "\n:" in start:
        return _paired_settings(lines), False
    if "Plotname:" in start and "Variables:" in start:
        return _spice_raw(lines, origin), True
    if any(mark in start for mark in _SPICE_MARKS) and _SPICE_HEADINGS.search(start):
        return _spice_print(lines), True
    if _SERIAL_STAMP.match(lines[len(lines) // 2] if lines else ""):
        lines = [_SERIAL_STAMP.sub("", line) for line in lines]
    return _named_readings(lines), False


def _named_readings(lines: Lines) -> Lines:
    """A serial log with lines like "V=0.61 I=1.2mA", under one more line with those names."""
    middle = lines[len(lines) // 2][:LONGEST_TEXT] if lines else ""
    names = [name for name, _ in _NAMED_READING.findall(middle)]
    if len(names) < 2 or _NAMED_READING.sub("", middle).strip(_LOG_FILLING):
        return lines
    plain, rows = list(lines), []
    for index, line in enumerate(lines):
        cells = _NAMED_READING.findall(line[:LONGEST_TEXT])
        if [name for name, _ in cells] == names:
            plain[index] = "\t".join(value for _, value in cells)
            rows.append(index)
        elif cells and {name for name, _ in cells} < set(names):
            plain[index] = f"{cells[0][1]} ..."  # so that it is named as left out
    if 2 * len(rows) <= sum(map(bool, lines)):
        return lines
    return [*plain[: rows[0]], "\t".join(names), *plain[rows[0] :]]


def _labview(lines: Lines) -> list[str]:
    """Keeps the names and the user's remarks, and moves each channel's unit to its name."""
    separator = "," if re.match(r"\W*LabVIEW Measurement,", lines[0]) else "\t"
    plain, units = [], list[str]()
    for line in lines:
        if not line[:1].isalpha() and not line.startswith("***"):
            plain.append(line)
            continue
        key, *cells = line.split(separator)
        if key == "Y_Unit_Label":
            units = cells
        if key == "X_Value":
            units += [""] * len(cells)
            names = [f"{n} ({u})" if u else n for n, u in zip(cells, units, strict=False)]
            channels = sum(name not in ("", "Comment", "X_Value") for name in cells)
            heading = separator.join([key, *names])
            plain.append(heading.replace("X_Value", "Time (s)" if channels > 1 else "Abscissa"))
            units = []
        else:
            plain.append(line if key in ("Description", "Notes") else "")
    return plain


def _paired_settings(lines: Lines) -> list[str]:
    """Detector labs' .iv and .cv files: a line ":temperature [C]", then a line with its value."""
    plain = list(lines)
    for index, (line, value) in enumerate(pairwise(lines)):
        if line.startswith("BEGIN"):
            break
        if line.startswith(":") and not line.startswith(":legend") and value[:1] not in ":":
            plain[index : index + 2] = [f"# {line[1:]}: {value}", ""]
    return plain


def _iccap(lines: Lines) -> list[str]:
    """Gives each column the unit of its declared type, and each block its stepped inputs."""
    units: dict[str, str] = {}
    stepped: set[str] = set()
    plain, part = [], ""
    for line in lines:
        words = line.replace('"', " ").split()
        key = words[0] if words else ""
        if key == "ICCAP_VAR":
            key, words = "".join(words[1:2]), words[1:]
            text = f"{key} = {' '.join(words[1:])}" if key in stepped else ""
        elif key.startswith(("ICCAP_", "BEGIN_", "END_")):
            part, text = key, ""
        elif part in ("ICCAP_INPUTS", "ICCAP_OUTPUTS") and len(words) > 1:
            units[key], text = _ICCAP_UNITS.get(words[1], ""), ""
            stepped |= set() if "CON" in words else {key}
            words = [key, words[-1]] if "CON" in words else []
        elif key.startswith("#"):
            names = line.strip("# \t").split()
            text = "\t".join(f"{n} ({units[n]})" if units.get(n) else n for n in names)
        else:
            text = line if part == "BEGIN_DB" else ""
        if len(words) == 2 and key.upper() in ("TEMP", "TEMPERATURE"):
            text = f"Temperature = {words[1]} °C"
        elif len(words) == 2 and units.get(key) == "Hz":
            text = f"Frequency = {words[1]} Hz"
        plain.append(text)
    return plain


def _easyexpert(lines: Lines) -> list[str]:
    """Keeps titles, names and values, with the units that the channel definitions imply."""
    units: dict[str, str] = {}
    parameters: list[str] = []
    plain = []
    for line in lines:
        key, separator, rest = (*re.split(r"([,;\t])", line, maxsplit=1), "", "")[:3]
        key = key.strip('" ')
        if key.lower().startswith("datavalue"):
            plain.append(rest)
            continue
        cells = [cell.strip('" ') for cell in rest.split(separator or ",")]
        text = "" if key.isascii() and key.isalnum() else line
        if key == "DataName":
            text = separator.join(f"{c} ({units[c]})" if c in units else c for c in cells)
        elif key == "SetupTitle":
            text = f"# {cells[0]}"
        elif cells[0] in ("Channel.VName", "Channel.IName"):
            units |= dict.fromkeys(filter(None, cells[1:]), "V" if "VName" in cells[0] else "A")
        elif cells[0] == "Name":
            parameters = cells
        elif cells[0] == "Value" and (values := dict(zip(parameters, cells, strict=False))):
            text = f"# Temperature = {values['Temp']} °C" if values.get("Temp") else ""
        elif cells[0].endswith(".Frequency") and len(set(filter(None, cells))) == 2:
            text = f"# Frequency = {cells[1]} Hz"
        plain.append(text)
    return plain


def _spice_print(lines: Lines) -> list[str]:
    """ngspice's and Xyce's printed tables, and LTspice's exported ones. Temperatures are in °C."""
    plain = []
    for line in lines:
        if re.match(r"\s*[+-]?\.?\d", line):
            plain.append(line if "\t" in line or len(line.split()) > 1 else "")
        elif line.startswith("Step Information:") or "TEMP =" in line:
            title = _SPICE_STEP_WORDS.sub("", line)
            plain.append("# " + re.sub(r"(?i)(\btemp ?= ?\S+)", r"\1 °C", title).strip())
        elif _SPICE_HEADINGS.match(line) or re.search(r"(?i)\t[VI]\(\w", line):
            plain.append("\t".join(map(_spice_name, line.split())))
        else:
            plain.append("")
    return plain


def _spice_name(name: str) -> str:
    if re.fullmatch(r"(?i)temp(?:erature|-sweep)?", name):
        return f"{name} (°C)"
    if re.search(r"(?i)#branch|^-?i[x]?\(|\[id?\]", name):
        return f"I {name} (A)" if not name.lower().startswith("i") else f"{name} (A)"
    # The swept source, which a node's own voltage is preferred to.
    return f"{name} source" if re.fullmatch(r"(?i)[vi]\d+", name) else name


def _spice_raw(lines: Lines, origin: str) -> list[str]:
    """An ASCII raw file, in which each point has a line for each variable."""
    plain = [""] * len(lines)
    names: list[str] = []
    part, point = "", 0
    for index, line in enumerate(lines):
        words = line.split()
        if line[:1].isalpha():
            part = words[0]
            names = [] if part == "Variables:" else names
            plain[index] = "\t".join(names) if part == "Values:" else ""
            if part == "Binary:" or line.startswith("Flags: complex"):
                raise InputError(
                    f"{origin}: only the real-valued ASCII form of a SPICE raw file is read. "
                    "Export a DC sweep as text."
                )
        elif part == "Variables:" and len(words) > 2:
            unit = _RAW_UNITS.get(words[2].removeprefix("device_"))
            name = _spice_name(words[1])
            names.append(f"{name} ({unit})" if unit and not name.endswith(f" ({unit})") else name)
        elif part == "Values:" and words:
            point = index if len(words) > 1 else point
            plain[point] = f"{plain[point]}\t{words[-1]}".lstrip()
    return plain
