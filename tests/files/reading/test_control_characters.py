"""No escape sequence in a file, or in its name, reaches the terminal."""

import json
import re
import sys

import pytest
from click.testing import CliRunner

import pnlab
from pnlab.cli import main
from pnlab.core.disk import data_folder
from tests.files.reading.test_layouts import workbook
from tests.files.reading.test_nothing_lost import AMPERES, VOLTS, rows, text

ESCAPES = "zz\x1b]0;title\x07\x1b[2J\x9b2J"
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@pytest.fixture
def shown(tmp_path, monkeypatch):
    """What a command prints. As on a terminal, click strips nothing."""
    monkeypatch.chdir(tmp_path)

    def shown(*words):
        done = CliRunner().invoke(main, list(map(str, words)), color=True, catch_exceptions=False)
        output = (done.stdout_bytes + done.stderr_bytes).decode().replace("\r\n", "\n")
        assert not CONTROL.search(re.sub(r"\x1b\[\d+m", "", output)), words  # our own colours
        return output

    return shown


TABLES = {
    "refused heading": text(f'"{ESCAPES}",b (s)', "1,2", "2,3", "3,4"),
    "heading": text(f'V (V),"{ESCAPES} current (A)"', *rows()),
    "title": text(*[ESCAPES, "V (V),I (A)", *rows()] * 2),
    "label": text("Name,V (V),I (A)", *rows(f"{ESCAPES},{{v}},{{i}}"), *rows("b,{v},{i}")),
    "cell": text("V (V),I (A)", *rows(), f"0.9,{ESCAPES}"),
    "json": json.dumps({"V": [*VOLTS], f"{ESCAPES} current (A)": [*AMPERES]}),
    "workbook": workbook(
        data=[["V (V)", "zz\x9b2J current (A)"], *zip(VOLTS, AMPERES, strict=True)]
    ),
}


@pytest.mark.parametrize("place", TABLES)
def test_a_tables_text_is_shown_as_text(saved, shown, place):
    path = saved(TABLES[place])
    assert "zz\\x" in shown("extract", "iv", path, "-v")
    shown("extract", "iv", path, "--json", "--spice", "d.lib")
    shown("batch", "iv", path, "--jobs", 1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such names")
def test_a_files_name_is_shown_as_text(saved, shown, tmp_path):
    good, bad = saved(TABLES["cell"], f"{ESCAPES}.csv"), saved("no table", f"{ESCAPES}2.csv")
    for words in (
        ["extract", "iv", good, "-v"],
        ["extract", "iv", good, "--json"],
        ["extract", "iv", bad],
        ["batch", "iv", tmp_path, "--jobs", 1],
    ):
        assert "zz" in shown(*words)


def test_a_runs_record_is_shown_as_text(shown, tmp_path):
    with pnlab.open_bench() as bench:
        pnlab.run(data_folder("procedures") / "iv.toml", bench, "run", progress=False)
    record = json.loads((file := tmp_path / "run" / "run.json").read_text("utf-8"))
    record |= dict.fromkeys(("status", "sample", "note", "error", "started"), ESCAPES)
    record["instruments"]["smu"]["identity"] = ESCAPES
    file.write_text(json.dumps(record), "utf-8")
    for words in (
        ["extract", "auto", "run"],
        ["extract", "iv", "run", "--json"],
        ["runs"],
        ["runs", "--json"],
        ["batch", "iv", "run", "--jobs", 1],
    ):
        assert "zz" in shown(*words)


def test_a_bench_file_with_a_control_character_is_refused(saved, shown):
    path = saved('visa_library = "@pnlab"\n[smu]\nresource = "a\\u001b[2J"\n', "bench.toml")
    assert "control character \\u001b" in shown("doctor", "--bench", path)
    path = saved('visa_library = "@pnlab"\n[smu]\nresource = "a\\\\u001b"\n', "bench.toml")
    assert "control character" not in shown("doctor", "--bench", path)


@pytest.mark.parametrize("name", ["deep.toml", "run/run.json"])
def test_a_file_that_is_nested_too_deeply_is_refused(shown, tmp_path, name):
    (tmp_path / "run").mkdir()
    (tmp_path / name).write_text("values = " * ("toml" in name) + "[" * 5000, "utf-8")
    words = ["run", name] if "toml" in name else ["extract", "iv", "run"]
    assert "nested too deeply" in shown(*words)
