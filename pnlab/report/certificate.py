"""A calibration as a certificate that prints on two pages."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

from pnlab import __version__
from pnlab.core.disk import PathLike, write_text
from pnlab.core.formatting import parameter_text, quantity_text
from pnlab.core.notice import code_of
from pnlab.core.result import Result
from pnlab.report.detail_tables import TextTable, tables
from pnlab.report.figure_files import as_svg
from pnlab.report.html_page import templates
from pnlab.report.plots import plots_of

_NOT_GIVEN = "not given"
_LONGEST_FACT = 110  # characters: two lines


def write_certificate(path: PathLike, result: Result) -> None:
    """Write one self-contained HTML page: the facts and the table, then the evidence."""
    page = templates().get_template("certificate.html")
    text = page.render(
        result=result,
        facts={name: _shortened(line) for name, line in _facts(result).items() if line},
        table=_table(result.details["table"]),
        standard=result.details["standard"],
        warnings=[each for each in result.warnings if code_of(each) != "diode-skipped"],
        budget=tables(result).get("budget"),
        figures={plot.caption: as_svg(plot.of(result)) for plot in plots_of(result).values()},
        version=__version__,
    )
    write_text(path, text)


def _facts(result: Result) -> dict[str, str]:
    details, source = result.details, result.source
    current, (low, high) = details["current"], details["voltage_range"]
    meters = source.get("instruments", {})
    cold, hot = result.value("Tmin"), result.value("Tmax")
    figures = {
        "Lag": "lag",
        "Ideality": "n",
        "Error on points left out": "cross_validation",
        "Error added by the .340": "table_error",
    }
    return {
        "Sensor": details["sensor"] or _NOT_GIVEN,
        "Serial number": details["serial"] or _NOT_GIVEN,
        "Date of measurement": details.get("date") or _NOT_GIVEN,
        "Date of issue": date.today().isoformat(),
        "Reference": details.get("reference") or _NOT_GIVEN,
        "Voltmeter": meters.get(f"thermometers.{source.get('sweep')}") or meters.get("smu"),
        "Current": quantity_text(current, "A") if current else _NOT_GIVEN,
        "Range": f"{cold:.5g} to {hot:.5g} K",
        "Voltage": f"{high:.5f} to {low:.5f} V",
        "Curve": result.model,
        "Data": source.get("file", ""),
        "Readings used": "{used} of {points}".format(**result.fit) if "used" in result.fit else "",
        **{
            title: parameter_text(result[name])
            for title, name in figures.items()
            if result.value(name) is not None
        },
    }


def _table(rows: list[Mapping[str, Any]]) -> TextTable:
    columns = {
        "T (K)": ("temperature", 1, ".3f"),
        "V (V)": ("voltage", 1, ".6f"),
        "dV/dT (mV/K)": ("dVdT", 1e3, ".3f"),
        "U, k = 2 (mK)": ("expanded_uncertainty", 1e3, ".1f"),
        "V − standard (mV)": ("standard_volts", 1e3, "+.2f"),
        "as temperature (K)": ("standard_kelvin", 1, "+.3f"),
    }

    def cell(row: Mapping[str, Any], key: str, factor: float, style: str) -> str:
        value = factor * row[key]
        if key == "expanded_uncertainty" and math.isfinite(value):
            # Rounded up, and to two digits where it has them.
            step = 10.0 ** max(math.floor(math.log10(value + 1e-9)) - 1, -1)
            value, style = step * math.ceil(value / step), ".1f" if step < 1 else ".0f"
        return format(value, style).replace("-", "−") if math.isfinite(value) else "–"

    cells = [[cell(row, *column) for column in columns.values()] for row in rows]
    return TextTable("Interpolation table", list(columns), cells)


def _shortened(line: str) -> str:
    return line if len(line) <= _LONGEST_FACT else "…" + line[-_LONGEST_FACT:]
