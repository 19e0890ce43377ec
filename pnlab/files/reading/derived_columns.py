"""Readings that a file holds indirectly: a capacitance as 1/C², a current as a shunt's voltage."""

import re
from dataclasses import replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.files.reading import heading_words as words
from pnlab.files.reading.column_choice import candidates, find_column
from pnlab.files.reading.column_labels import Label
from pnlab.files.reading.column_units import scale_column
from pnlab.files.reading.read_options import ReadOptions
from pnlab.files.reading.table import Column, DataTable
from pnlab.files.reading.unit_spellings import Unit, normalise, parse_unit

_INVERSE_SQUARE = re.compile(
    r"(?:1/\(?c[ps]?\)?\^?2|c[ps]?\^?-2|\(1/c[ps]?\)\^?2)[(\[/_]?(.*?)[)\]]?"
)
_INVERSE_SQUARE_UNIT = re.compile(
    r"(?:[x×*]?(?:10\^|1?e)\+?(?P<power>\d\d?)[x×*·]?)?(?P<area>cm\^?4[*·.]?)?"
    r"(?:1?/(?P<below>.?f)\^?2|(?P<raised>.?f)\^?-2)"
)
_FAILED = 1e36  # 1/C² of an attofarad; instruments mark a failed reading with more


def with_derived_columns(table: DataTable, options: ReadOptions) -> DataTable:
    """The table, with such a column replaced by the quantity that it stands for."""
    if options.shunt:
        return _with_shunt(table, options, options.shunt)
    if options.kind in (None, "cv"):
        for column in table.columns:
            text = "".join(normalise(column.heading).lower().replace("**", "^").split())
            if match := _INVERSE_SQUARE.fullmatch(text):
                return _with_capacitance(table, column, match[1], options)
    return table


def _with_capacitance(
    table: DataTable, column: Column, written: str, options: ReadOptions
) -> DataTable:
    is_named = bool(options.columns) and column is find_column(table, options.columns[-1])
    if "capacitance" in candidates(table) and not is_named:
        return table
    unit, scale = None, 1.0
    parts = _INVERSE_SQUARE_UNIT.fullmatch(written)
    if parts and (farads := parse_unit(parts["below"] or parts["raised"], "capacitance")):
        scale = 10.0 ** int(parts["power"] or 0)
        shown = f"{farads.written[:-1]}F{'/cm²' if parts['area'] else ''} (from 1/C²)"
        unit = Unit(shown, farads.factor, per_area=bool(parts["area"]))
    is_valid = (column.values > 0) & (column.values < _FAILED)
    values = np.where(is_valid, (scale * column.values) ** -0.5, column.values * np.inf)
    label = Label("c", "capacitance", unit, "" if unit else written, named=True)
    return _replaced(table, {column: replace(column, values=values, meaning=label)})


def _with_shunt(table: DataTable, options: ReadOptions, ohms: float) -> DataTable:
    """Two of the voltages across the diode, the shunt and both give the sweep."""
    columns = _shunt_columns(table, options)
    volts, warnings = {}, list(table.warnings)
    for role, column in columns.items():
        unit = options.shunt_unit if role == "shunt" and options.shunt_unit else None
        units = {"voltage": unit} if unit else options.units
        scaled = scale_column(table, column, "voltage", replace(options, units=units))
        if not scaled.unit:
            taken = f"The voltage in {column} has no unit and was taken to be in V."
            warnings.append(Notice("unit-assumed", f"{taken} If it is not, add --units."))
        # A failed reading stays one.
        volts[role] = np.where(np.isnan(scaled.values), column.values * np.inf, scaled.values)
    resistor = quantity_text(ohms, "ohm")
    if "supply" in columns:
        known, missing = ("diode", "shunt") if "diode" in columns else ("shunt", "diode")
        volts[missing], columns[missing] = volts["supply"] - volts[known], columns["supply"]
        less = f"{columns[missing]} less {columns[known]}"
        warnings.append(Notice("columns-guessed", f"The {missing}'s voltage was taken as {less}."))

    def as_reading(role: str, quantity: str, values: Array, unit: str) -> Column:
        label = Label(quantity, quantity, Unit(unit), named=True, rank=10)
        return replace(columns[role], values=values, words=None, meaning=label)

    readings = {
        columns["diode"]: as_reading("diode", "voltage", volts["diode"], "V"),
        columns["shunt"]: as_reading("shunt", "current", volts["shunt"] / ohms, f"V / {resistor}"),
    }
    return _replaced(replace(table, warnings=warnings), readings)


def _shunt_columns(table: DataTable, options: ReadOptions) -> dict[str, Column]:
    if len(options.columns) >= 2:
        diode, shunt = (find_column(table, name) for name in options.columns[-2:])
        return {"diode": diode, "shunt": shunt}
    found = candidates(table)
    in_volts = [c for c in found.get("current", []) if not c.label.unit]
    roles: dict[str, list[Column]] = {}
    for column in (*found.get("voltage", []), *in_volts):
        is_shunt = column in in_volts or words.SHUNT.search(column.label.name)
        other = "supply" if words.SUPPLY.search(column.label.name) else "diode"
        roles.setdefault("shunt" if is_shunt else other, []).append(column)
    if len(roles) == 3:
        del roles["supply"]
    if len(roles) < 2 or any(len(columns) > 1 for columns in roles.values()):
        raise InputError(
            f"{table.place}: --shunt: the headings do not say which voltage is the shunt's. Give "
            "the diode's column and then the shunt's, like --columns 1,2."
        )
    return {role: column for role, (column,) in roles.items()}


def _replaced(table: DataTable, columns: dict[Column, Column]) -> DataTable:
    return replace(table, columns=[columns.get(column, column) for column in table.columns])
