"""Operating points, cell figures and the file of curves, on curves from closed forms."""

import numpy as np
import pandas as pd
import pytest

import pnlab

THERMAL = 0.025852  # kT/q at 300 K


def close(expected, rel=1e-3):
    return pytest.approx(expected, rel=rel, abs=0)


def saved(path, headings, *columns):
    np.savetxt(path, np.column_stack(columns), "%.8g", ",", header=headings, comments="")
    return path


def noisy(values, share=1e-4):
    return values * (1 + share * np.random.default_rng(0).standard_normal(len(values)))


def lit(voltage):
    return 1e-12 * np.expm1(voltage / THERMAL) - 0.035


def cell(path, heading):
    voltage = np.linspace(0, 0.64, 81)
    return saved(path, f"V (V),{heading}", voltage, noisy(lit(voltage)))


FINE = np.linspace(0, 0.64, 64001)
PMAX = float(np.max(-FINE * lit(FINE)))


@pytest.fixture
def diode(tmp_path):
    """Is 1 pA, n 1.5, Rs 10 ohm, Rsh 100 Mohm and an offset of 2 nA, swept downward."""
    junction = np.linspace(0.85, -1, 120)
    current = 1e-12 * np.expm1(junction / (1.5 * THERMAL)) + junction / 1e8
    read = noisy(current) + 2e-9
    read[15] *= 3
    read[60] = np.nan
    return saved(tmp_path / "d.csv", "V (V),I (A)", junction + 10 * current, read)


@pytest.fixture
def varactor(tmp_path):
    bias = np.linspace(-8, 0, 33)
    return saved(tmp_path / "c.csv", "V (V),C (F)", bias, noisy(3e-11 / np.sqrt(1 - bias / 0.75)))


def test_the_area_gives_the_efficiency_of_one_sweep_and_of_many(tmp_path):
    file = cell(tmp_path / "cell.csv", "I (A)")
    for files in ([file], [file, file]):
        found = pnlab.analyse("iv", *files, area=2, irradiance="1000 W/m^2")[-1]
        assert found["efficiency"].value == close(PMAX / 0.2)


def test_a_density_needs_no_area_and_is_labelled_per_area(tmp_path):
    file, out = cell(tmp_path / "cell.csv", "J (A/cm2)"), tmp_path / "fit.csv"
    (found,) = pnlab.analyse("iv", file, irradiance=0.1, at="0.3 V", curves=out)
    assert found["efficiency"].value == close(PMAX / 0.1)
    assert found["Pmax"].unit == "W/cm^2"
    assert found.details["at"][0]["units"] == {"current": "A/cm^2", "resistance": "ohm*cm^2"}
    assert "mA/cm²" in next(line for line in repr(found).splitlines() if "I at 0.3 V" in line)
    assert "fit (A/cm^2)" in pd.read_csv(out)


def test_curves_hold_each_reading_as_taken_and_why_it_was_left_out(diode, tmp_path):
    pnlab.analyse("iv", diode, curves=tmp_path / "fit.csv")
    table, logged = pd.read_csv(tmp_path / "fit.csv"), pd.read_csv(diode)
    np.testing.assert_allclose(table[["voltage (V)", "current (A)"]], logged, rtol=1e-9)
    assert table["left out"].dropna().to_dict() == {15: "outlier", 60: "overflow"}
    assert table.index[table.used == 0].tolist() == [15, 60]
    assert table["residual (A)"][15] == close(logged["I (A)"][15] * 2 / 3)


def test_the_terms_add_up_to_the_fit_and_the_drops_to_the_voltage(diode, tmp_path):
    pnlab.analyse("iv", diode, curves=tmp_path / "fit.csv")
    table = pd.read_csv(tmp_path / "fit.csv")
    currents = table[["diode (A)", "shunt (A)", "offset (A)"]].sum(axis=1)
    np.testing.assert_allclose(currents, table["fit (A)"], rtol=1e-5)
    voltages = table["junction voltage (V)"] + table["Rs drop (V)"]
    np.testing.assert_allclose(voltages, table["voltage (V)"], rtol=1e-5)
    assert table["offset (A)"][0] == close(2e-9, 0.01)
    assert table["shunt (A)"].iloc[-1] == close(-1e-8, 0.01)
    assert table["Rs drop (V)"][0] == close(10 * table["current (A)"][0], 0.01)


def test_sweeps_of_different_kinds_share_a_file(diode, varactor, tmp_path):
    kelvin = np.linspace(200, 350, 16)
    sensor = saved(tmp_path / "t.csv", "T (K),V (V)", kelvin, noisy(1.2 - 2e-3 * kelvin, 1e-5))
    pnlab.analyse("auto", diode, varactor, sensor, curves=tmp_path / "fit.csv")
    table = pd.read_csv(tmp_path / "fit.csv", index_col="sweep")
    assert table.index.value_counts().to_dict() == {"d.csv": 120, "c.csv": 33, "t.csv": 16}
    assert table.loc["c.csv", "fit (F)"].iloc[-1] == close(3e-11)
    assert table.loc["t.csv", "fit (V)"].iloc[0] == close(0.8)
    assert table.loc["t.csv", "fit (A)"].isna().all()


def test_curves_of_a_series_have_its_temperatures(tmp_path):
    kelvin, current = np.repeat([260.0, 300, 340], 30), np.tile(np.geomspace(1e-8, 1e-3, 30), 3)
    saturation = 1e-13 * (kelvin / 300) ** 3 * np.exp(1.2 / 8.617e-5 * (1 / 300 - 1 / kelvin))
    voltage = 8.617e-5 * kelvin * np.log1p(current / saturation)
    file = saved(tmp_path / "s.csv", "T (K),V (V),I (A)", kelvin, voltage, noisy(current))
    pnlab.analyse("ivt", file, curves=tmp_path / "fit.csv")
    table = pd.read_csv(tmp_path / "fit.csv")
    assert table["temperature (K)"].tolist() == kelvin.tolist()
    np.testing.assert_allclose(table["fit (A)"], current, rtol=2e-3)


def test_a_sweep_that_cannot_be_fitted_does_not_cost_the_others_their_curves(diode, tmp_path):
    stuck = saved(tmp_path / "stuck.csv", "V (V),I (A)", np.full(9, 0.5), noisy(np.full(9, 1e-3)))
    pnlab.analyse("iv", stuck, diode, curves=tmp_path / "fit.csv")
    assert (pd.read_csv(tmp_path / "fit.csv").sweep == "d.csv").sum() == 120


def test_a_batch_has_the_cell_figures_the_leakage_and_the_operating_points(diode, tmp_path):
    bias = np.linspace(-1, -50, 50)
    leaky = saved(tmp_path / "r.csv", "V (V),I (A)", bias, noisy(-1e-9 * np.sqrt(-bias)))
    files = cell(tmp_path / "cell.csv", "I (A)"), leaky, diode
    found = pnlab.batch("iv", files, at=["1 mA", "-25 V", "1000 uA"], irradiance=0.1, area=1)
    table = found.to_frame()
    assert table.recognised[0] == "lit cell"
    assert table.efficiency[0] == close(PMAX / 0.1)
    assert (table.Vleak[1], table.Ileak[1]) == (-50, close(1e-9 * 50**0.5))
    assert table["I_at_-25V"].dropna().to_dict() == {1: close(-5e-9)}
    assert table.V_at_1mA[2] == close(1.5 * THERMAL * np.log(1e9) + 0.01)
    assert table.rd_at_1mA[2] == close(1.5 * THERMAL / 1e-3 + 10, 0.01)
    assert found.distributions["Pmax"].unit == "W"


def test_the_first_columns_of_a_batch_stay_in_place(diode):
    names = ("Is", "n", "Is1", "n1", "Rs", "Rsh", "Ikf", "BV", "Rz", "Iph")
    assert pnlab.batch("iv", diode, at="1 mA").csv.startswith(
        "file,sweep,status,model,temperature,points,used,rms_relative,"
        + "".join(f"{name},{name}_stderr," for name in names)
        + "per_area,outlier,differs,columns,assumptions,warnings,error,"
    )


def test_a_wrong_option_of_a_batch_is_one_error(diode, varactor):
    with pytest.raises(pnlab.InputError, match="needs its unit"):
        pnlab.batch("iv", diode, at="10")
    with pytest.raises(pnlab.InputError, match="not an option for cv"):
        pnlab.batch("cv", varactor, cells=2)
