import pickle

import pytest
from pytest import approx

from pnlab import InputError, load_device, theory
from pnlab.theory import Device
from pnlab.theory.required_keys import MissingKeysError

INDIUM_PHOSPHIDE = """
NA = 1e18
ND = "1e16 ± 5%"
[material]
name = "InP"
Eg = 1.344
permittivity = 12.5
Nc = 5.7e17
Nv = 1.1e19
mu_n = 5400
mu_p = 200
"""


@pytest.fixture
def load(tmp_path):
    def written(text):
        (tmp_path / "d.toml").write_text(text, encoding="utf-8")
        return load_device(tmp_path / "d.toml")

    return written


def test_quantities_take_units(load):
    device = load('area = "0.1 mm^2"\nWn = "200 um"\ntau_p = "1 us"\nND = "1e22 m^-3"')
    assert (device.area, device.Wn, device.tau_p, device.ND) == approx((1e-3, 0.02, 1e-6, 1e16))


@pytest.mark.parametrize(
    "text",
    [
        'Wn = "200 um ± 10%"',
        'Wn = "200 +- 20 um"',
        'Wn = "200 um ± 20"',
        'Wn = "(200 ± 20) um"',
        'Wn = "(2.0 ± 0.2)e-2 cm"',
        'Wn = "(200 ± 10%) um"',
        'Wn = {value = "200 um", tolerance = 20}',
        "Wn = 0.02\n[tolerance]\nWn = 0.1",
        'Wn = "200 um +/- 0.02 mm"',
        'Wn = {value = "200 um", tolerance = "10%"}',
        "Wn = {value = 0.02, tolerance = 0.002}",
        'Wn = 0.02\n[tolerance]\nWn = "10%"',
    ],
)
def test_every_way_to_write_a_tolerance_means_the_same(load, text):
    device = load(text)
    assert (device.Wn, device.tolerance["Wn"]) == approx((0.02, 0.1))


def test_own_material_sets_ni_and_permittivity(load):
    result = theory.predict(load(INDIUM_PHOSPHIDE))
    assert result["ni"].value == approx(1.287e7, rel=2e-3)
    assert result["W"].value == approx(0.40537e-4, rel=2e-4)
    assert "InP" in result.model


def test_own_material_can_change_one_figure_of_a_built_in_one(load):
    material = load('[material]\nlike = "Si"\nni = 1e10').semiconductor
    assert material.intrinsic_density(300) == approx(1e10)
    assert material.relative_permittivity == 11.7


def test_a_new_gap_replaces_the_measured_ni(load):
    material = load('[material]\nlike = "GaAs"\nEg = 1.9').semiconductor
    assert material.intrinsic_density(300) == approx(199, rel=0.02)


def test_device_survives_json_and_pickle(load):
    device = load(INDIUM_PHOSPHIDE)
    assert Device.model_validate(device.model_dump(mode="json")) == device
    assert pickle.loads(pickle.dumps(device)) == device
    assert pickle.loads(pickle.dumps(MissingKeysError(["NA", "ND"]))).listed == "NA and ND"


def test_junction_follows_from_its_keys(load):
    assert load("gradient = 1e20").junction == "graded"
    assert load("barrier = 0.7").junction == "schottky"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("aera = 1e-3", 'line 1: aera: unknown key. Did you mean "area"'),
        ("area = 1\nND = -1e16", "line 2: ND: -1e\\+16 is outside"),
        ("ND = 1e22", "Check the sign and the unit"),
        ("tau_n = 1", "tau_n: 1 is outside"),
        ('Wn = "3 V"', "Wn"),
        ("NA = nan", "NA"),
        ("NA = true", "NA"),
        ('material = "AlN"', "not a built-in material"),
        ("material = 3", "give a name"),
        ('junction = "steep"', "abrupt"),
        ("barrier = 1.5", "above the band gap"),
        ("[material]\nEg = 1.3", "needs permittivity, mu_n, mu_p, Nc, Nv"),
        (
            '[material]\nlike = "Si"\nEgg = 1',
            'line 3: material.Egg: unknown key. Did you mean "Eg"',
        ),
        ('[tolerance]\nND = "5%"', "ND has a tolerance but no value"),
        ('ND = 1e16\n[tolerance]\nname = "5%"', "cannot carry a tolerance"),
        ("ND = 1e16\ntolerance = 0.1", "give a table"),
        ('ND = "1e16 ± much"', "ND"),
        ("ND = {value = 1e16}", "ND: write"),
        ("ND = {value = 1e16, tolerance = 0.1}", "ND comes to 1e-15% of its value"),
        ("ND = 1e16\n[tolerance]\nND = 10", "ND comes to 1000% .* as a percentage"),
        ('Rs = "0 ± 1 ohm"', "Rs: .* zero cannot carry one"),
        ('richardson = "112 A/cm^2K^2"', "richardson: give a bare number, in A/cm²K²"),
    ],
)
def test_a_wrong_file_names_the_key_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=f"d.toml.*{message}"):
        load(text)
