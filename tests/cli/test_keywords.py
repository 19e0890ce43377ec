"""Each option of a command is also a keyword of its Python function."""

from inspect import signature

import click
import numpy as np
import pytest

import pnlab
from pnlab.cli import main
from pnlab.core.kinds import KINDS
from tests.extract.thermometer.sensors import silicon

OF_KINDS = {option for kind in KINDS.values() for option in kind.options}
# The functions that each command calls, and its options that only choose what is shown or saved.
COMMANDS = {
    "extract": ([pnlab.analyse], {"as_json", "report", "spice", "figures", "figure_format"}),
    "batch": ([pnlab.batch], set()),
    "run": ([pnlab.run, pnlab.open_bench], {"dry_run"}),
    "runs": ([pnlab.list_runs], {"as_json"}),
    "calibrate": ([pnlab.calibrate, pnlab.calibrate_log, pnlab.upload_calibration], {"as_json"}),
    "convert": ([pnlab.convert], set()),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_is_a_keyword(name):
    functions, of_output = COMMANDS[name]
    keywords = {keyword for function in functions for keyword in signature(function).parameters}
    keywords |= OF_KINDS if name in ("extract", "batch") else set()
    parameters = main.get_command(click.Context(main), name).params
    options = {one.name for one in parameters if isinstance(one, click.Option) and one.expose_value}
    assert options - keywords == of_output


@pytest.fixture
def logs(cli):
    """Two diodes, 10 mV apart, and the reference's own log on another grid of times."""
    time, other = np.arange(0, 600, 2.0), np.arange(-1, 602, 3.0)
    volts = silicon(280 + time / 15)
    for name, header, table in (
        ("two.csv", "time (s),D1,D2", [time, volts, volts + 0.01]),
        ("ref.csv", "time (s),T (K)", [other, 280 + other / 15]),
    ):
        np.savetxt(name, np.transpose(table), "%.7f", ",", header=header, comments="")


def test_calibrate_takes_a_file_and_its_reference(logs):
    found = pnlab.calibrate("two.csv", reference="ref.csv", columns="D2", serial="7", out="cal")
    for one in (found, pnlab.load_calibration("cal")):
        assert one.temperature(silicon(300) + 0.01) == pytest.approx(300, abs=0.01)
        assert one.serial == "7"


def test_calibrate_log_writes_a_folder_for_each_diode(logs):
    pnlab.calibrate_log("two.csv", reference="ref.csv", out="cal")
    assert pnlab.load_calibration("cal/D1").temperature(silicon(300)) == pytest.approx(
        300, abs=0.01
    )


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (["two.csv"], {"reference": "ref.csv"}, r"2 diodes \(D1, D2\)"),
        (["two.csv", "ref.csv"], {}, "as `reference`"),
        (["two.csv"], {"referense": "ref.csv"}, 'Did you mean "reference"'),
        (["two.csv"], {"clock_offset": 5}, "goes with --reference"),
        ([[300, 310], [0.6, 0.58]], {"reference": "ref.csv"}, "takes no reference"),
        ([[300, 310]], {}, "voltage is missing"),
    ],
)
def test_calibrate_says_what_does_not_go_together(logs, arguments, keywords, message):
    with pytest.raises(pnlab.InputError, match=message):
        pnlab.calibrate(*arguments, **keywords)


def test_help_shows_the_keywords_that_calibrate_passes_on():
    assert {"kind", "order", "sensor", "time"} < signature(pnlab.calibrate).parameters.keys()
