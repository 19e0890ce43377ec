"""Files that the first release misread, against the results listed beside them."""

import pytest

import pnlab

DIODE = {"Is": 2e-9, "n": 1.7}


@pytest.mark.parametrize(
    ("kind", "name", "options", "expected"),
    [
        ("iv", "hash-sample.csv", {}, [DIODE, {"Is": 8e-9, "n": 1.7}]),
        ("iv", "star-flag.csv", {}, [DIODE]),
        ("iv", "one-of-three.tsv", {}, [DIODE]),
        ("iv", "pad-size.xlsx", {}, [DIODE]),
        ("iv", "columns.json", {}, [DIODE]),
        ("iv", "date-and-time.txt", {}, [DIODE]),
        ("iv", "serial-monitor.txt", {}, [DIODE]),
        ("iv", "shunt.csv", {"shunt": 100}, [DIODE]),
        ("cv", "room-thermometer.txt", {}, [{"Vdep": 220}]),
        ("cv", "settings-in-heading.txt", {}, [{"Vdep": 134}]),
    ],
)
def test_a_file_gives_its_listed_result(cases, kind, name, options, expected):
    results = pnlab.analyse(kind, cases / "files" / name, **options)
    for result, values in zip(results, expected, strict=True):
        assert {key: result[key].value for key in values} == pytest.approx(values, rel=0.01)
