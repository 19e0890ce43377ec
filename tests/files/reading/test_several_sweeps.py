import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnlab import InputError, read, read_all
from tests.files.reading.test_layouts import workbook

HEAD = "V (V),I (mA)\n"
COLD, HOT = "0.5,1\n0.6,2\n0.7,3\n", "0.5,4\n0.6,5\n0.7,6\n"
PAIRS = "0.5,1,0.5,4\n0.6,2,0.6,5\n0.7,3,0.7,6\n"
SHARED = "0.5,1,4\n0.6,2,5\n0.7,3,6\n"


def prefixed(prefix, rows):
    return "".join(f"{prefix},{row}\n" for row in rows.split())


def assert_are_cold_and_hot(sweeps):
    assert_allclose([sweep.voltage for sweep in sweeps], [[0.5, 0.6, 0.7]] * 2)
    assert_allclose([sweep.current * 1000 for sweep in sweeps], [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize(
    "text",
    [
        f"T = 300 K\n{HEAD}{COLD}\nT = 350 K\n{HEAD}{HOT}",
        f"{HEAD}# 26.85 °C\n{COLD}# 76.85 °C\n{HOT}",
        f"{HEAD}300K\n{COLD}350K\n{HOT}",
        f"Temperature (K),300\n{HEAD}{COLD}Temperature (K),350\n{HEAD}{HOT}",
        f"T (K),{HEAD}{prefixed(300, COLD)}{prefixed(350, HOT)}",
        f"Temp/°C,{HEAD}{prefixed(26.85, COLD)}{prefixed(76.85, HOT)}",
        f"T (K),{HEAD}300,0.5,1\n350,0.5,4\n300,0.6,2\n350,0.6,5\n300,0.7,3\n350,0.7,6\n",
        f"T (K),{HEAD}300,0.5,1\n,0.6,2\n,0.7,3\n350,0.5,4\n,0.6,5\n,0.7,6\n",
        f"300 K,,350 K,\nV (V),I (mA),V (V),I (mA)\n{PAIRS}",
        f"V (V),I (mA) @ 300 K,I (mA) @ 350 K\n{SHARED}",
        f"V,I_300K_mA,I_350K_mA\n{SHARED}",
        f"Current in mA\nV (V),300 K,350 K\n{SHARED}",
        workbook(
            **{
                name: [row.split(",") for row in (HEAD + rows).splitlines()]
                for name, rows in (("300K", COLD), ("350 K", HOT))
            }
        ),
    ],
    ids=range(13),
)
def test_a_temperature_series_comes_back_sweep_by_sweep(saved, text):
    sweeps = read_all(saved(text))
    assert_are_cold_and_hot(sweeps)
    assert_allclose([sweep.temperature for sweep in sweeps], [[300] * 3, [350] * 3])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"{HEAD}{COLD}\n\n{HOT}", ["sweep 1", "sweep 2"]),
        (f"die 1\n{HEAD}{COLD}die 2\n{HEAD}{HOT}", ["die 1", "die 2"]),
        (f"Die,{HEAD}{prefixed('A1', COLD)}{prefixed('B2', HOT)}", ["Die A1", "Die B2"]),
        (f"V1 (V),I1 (mA),V2 (V),I2 (mA)\n{PAIRS}", ["I1 (mA)", "I2 (mA)"]),
        (f"V_LED,I_LED (mA),V_Si,I_Si (mA)\n{PAIRS}", ["I_LED (mA)", "I_Si (mA)"]),
        (f"ID,{HEAD}{prefixed(7, COLD)}{prefixed(9, HOT)}", ["ID 7", "ID 9"]),
        (f"V (V),red (mA),blue (mA)\n{SHARED}", ["red (mA)", "blue (mA)"]),
        (f"{HEAD}{COLD}\nI (uA),V (mV)\n4000,500\n5000,600\n6000,700\n", ["sweep 1", "sweep 2"]),
    ],
)
def test_blocks_and_column_groups_are_named_sweeps(saved, text, names):
    sweeps = read_all(saved(text))
    assert_are_cold_and_hot(sweeps)
    assert [sweep.name for sweep in sweeps] == names


def test_read_gives_the_first_sweep_and_says_that_there_are_more(saved):
    sweep = read(saved(f"{HEAD}{COLD}\n{HOT}"))
    assert sweep.current[0] == 1e-3
    assert "first of 2 sweeps" in sweep.warnings[-1]


def test_column_groups_may_differ_in_length(saved):
    first, second = read_all(saved(f"V (V),I (mA),V (V),I (mA)\n{PAIRS},,0.8,7\n"))
    assert (len(first.voltage), len(second.voltage)) == (3, 4)


def test_a_drifting_temperature_does_not_split_a_sweep(saved):
    rows = "".join(f"{k / 20},{k},{300 + k // 4}\n" for k in range(16))
    (sweep,) = read_all(saved("V (V),I (mA),T (K)\n" + rows))
    assert sweep.temperature[[0, -1]].tolist() == [300, 303]


def test_a_sweep_there_and_back_is_one(saved):
    (sweep,) = read_all(saved(f"{HEAD}{COLD}\n0.7,3\n0.6,2\n0.5,1\n"))
    assert len(sweep.voltage) == 6


def test_each_frequency_is_a_sweep_with_its_loss(saved):
    rows = "".join(f"{v},{f},{9 + v + f},{f}\n" for v in (0, -1, -2) for f in (1, 10))
    low, high = read_all(saved("Bias (V),f (kHz),Cp (pF),Rp (MOhm)\n" + rows))
    assert (low.frequency[0], high.frequency[0]) == (1e3, 1e4)
    assert_allclose(high.capacitance, [19e-12, 18e-12, 17e-12])
    assert_allclose(high.conductance, 1e-7)


def test_series_capacitance_keeps_its_resistance(saved):
    sweep = read(saved("V (V),Cs (pF),Rs (kΩ),1/C^2\n0,9,2,7\n-1,8,2,8\n-2,7,2,9\n"))
    assert (sweep.circuit, sweep.resistance[0], sweep.capacitance[0]) == ("series", 2000, 9e-12)


@pytest.mark.parametrize(
    ("line", "kelvin"),
    [
        ("Temperature: 25 °C", 298.15),
        ("# Temp [C];-20,5", 252.65),
        ("T=77K", 77),
        ("Chuck temperature (degC),85", 358.15),
        ("temperature_K: 4.2", 4.2),
        ("Temperatur 295", 295),
        ("1N4148 measured at 25C", 298.15),
        ("Temp = 77 °F", 298.15),
        ("Room temperature: 22 °C\nSample temperature: 80 K", 80),
        ("Temperature: 25", None),
        ("Series resistor 100K", None),
        ("R = 330 K", None),
        ("Sample 4C", None),
        ("Annealed at 400 °C", None),
        ("Temperature step: 10 K", None),
        ("t = 300", None),
        ("Start: 300 K\nStop: 400 K", None),
    ],
)
def test_only_the_samples_temperature_is_taken_from_the_header(saved, line, kelvin):
    sweep = read(saved(f"{line}\n{HEAD}{COLD}"))
    assert (sweep.temperature is None) == (kelvin is None)
    assert kelvin is None or sweep.temperature[0] == pytest.approx(kelvin)


@pytest.mark.parametrize(
    ("line", "area"),
    [
        ("Area: 2 mm²", 0.02),
        ("Cell area [cm2]\t0.5", 0.5),
        ("Fläche = 1e4 µm^2", 1e-4),
        ("Area: 3", None),
    ],
)
def test_the_area_is_taken_from_the_header(saved, line, area):
    assert read(saved(f"{line}\n{HEAD}{COLD}")).area == (area and pytest.approx(area))


def test_a_row_of_settings_under_their_names_is_used(saved):
    sweep = read(saved(f"Sample,Temp (C),Area (mm2)\nd1,25,2\n\n{HEAD}{COLD}"))
    assert (sweep.temperature[0], sweep.area) == pytest.approx((298.15, 0.02))


def test_a_density_is_per_square_centimetre(saved):
    sweep = read(saved("V (V),J (A m⁻²)\n" + COLD))
    assert sweep.per_area
    assert_allclose(sweep.current, [1e-4, 2e-4, 3e-4])


def test_temperatures_with_no_unit_are_asked_for_only_in_a_series(saved):
    path = saved(f"Temp. 20,,Temp. 80,\nV (V),I (mA),V (V),I (mA)\n{PAIRS}")
    sweep = read(path, kind="iv")
    assert sweep.temperature is None
    assert "--units C" in sweep.warnings[0]
    with pytest.raises(InputError, match="--units C"):
        read_all(path, kind="ivt")
    assert read_all(path, kind="ivt", units="C")[1].temperature[0] == 353.15


@pytest.mark.parametrize(("name", "kelvin"), [("d1_77.5K.csv", 77.5), ("d1-25c.csv", 298.15)])
def test_a_series_takes_temperatures_from_file_names(saved, name, kelvin):
    path = saved(HEAD + COLD, name)
    assert np.all(read(path, kind="ivt").temperature == kelvin)
    assert read(path, kind="iv").temperature is None


def test_a_thermometer_at_two_currents_is_two_sweeps(saved):
    rows = "".join(
        f"{t},{1.1 - t / 500 + i / 2000},{i}\n" for t in (77, 200, 300) for i in (10, 100)
    )
    sweeps = read_all(saved("T (K),V (V),I (uA)\n" + rows), kind="thermometer")
    assert [sweep.current.tolist() for sweep in sweeps] == [[1e-5] * 3, [1e-4] * 3]


def test_a_thermometer_is_one_sweep_with_its_current(saved):
    (sweep,) = read_all(saved("Excitation: 10 uA\nT (°C),Vf (mV)\n0,650\n\n50,540\n100,425\n"))
    assert_allclose(sweep.temperature, [273.15, 323.15, 373.15])
    assert (sweep.voltage[0], sweep.current[0]) == (0.65, 1e-5)
