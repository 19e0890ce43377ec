"""The tables of kinds and parameters, against the code that they describe."""

import inspect

import numpy as np
import pytest

import pnlab
from pnlab.core.disk import data_folder
from pnlab.core.kinds import KINDS, MEASURED, QUANTITIES, load
from pnlab.core.parameters import PARAMETERS, parameters_of
from pnlab.extract.iv.terms import COEFFICIENTS


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_names_code_and_parameters_that_exist(name):
    kind = KINDS[name]
    for code in (kind.plots, kind.extraction_of_many, kind.refit, kind.comparison):
        assert code is None or load(code)
    assert {*kind.headline, *kind.batch_columns} <= parameters_of(name).keys()
    assert set(kind.columns) <= QUANTITIES.keys()


@pytest.mark.parametrize("name", MEASURED)
def test_an_extraction_takes_its_columns_inputs_and_options(name):
    kind = KINDS[name]
    taken = list(inspect.signature(load(kind.extraction)).parameters)
    assert tuple(taken[: len(kind.columns)]) == kind.columns
    assert {kind.renamed.get(key, key) for key in (*kind.inputs, *kind.options)} <= set(taken)


def test_every_parameter_belongs_to_kinds_that_exist():
    assert {kind for row in PARAMETERS.values() for kind in row.kinds.split()} == set(KINDS)


def test_every_coefficient_of_the_iv_equation_has_its_row():
    units = {name: row.unit for name, row in parameters_of("iv").items()}
    assert {name: each.unit for name, each in COEFFICIENTS.items()}.items() <= units.items()


def units_in(result):
    return {name: result[name].unit for name in result}.items()


def units_of(kind):
    return {name: row.unit for name, row in parameters_of(kind).items()}.items()


@pytest.mark.parametrize("diode", ["default", "graded", "schottky"])
def test_a_prediction_and_a_cv_fit_hold_only_what_the_table_says(diode):
    device = pnlab.load_device(data_folder("sims") / "diodes" / f"{diode}.toml")
    assert units_in(pnlab.theory.predict(device)) <= units_of("predict")
    bias = np.linspace(-5, 0, 40)
    fit = pnlab.extract_cv(bias, pnlab.theory.capacitance(device, bias), device=device)
    assert units_in(fit) <= units_of("cv")


def test_a_series_a_thermometer_and_a_calibration_hold_only_what_the_table_says():
    device = pnlab.load_device(data_folder("sims") / "diodes" / "default.toml")
    kelvin, volts = (grid.ravel() for grid in np.mgrid[250:351:25.0, 0.1:0.7:0.03])
    series = pnlab.extract_ivt(kelvin, volts, pnlab.theory.current(device, volts, kelvin))
    assert units_in(series) <= units_of("ivt")
    kelvin = np.linspace(200, 350, 16)
    volts = pnlab.theory.voltage(device, 1e-5, kelvin)
    assert units_in(pnlab.extract_thermometer(kelvin, volts)) <= units_of("thermometer")
    assert units_in(pnlab.calibrate(kelvin, volts).result) <= units_of("calibration")
