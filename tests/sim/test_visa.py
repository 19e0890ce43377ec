import random
import subprocess
import sys
import time

import pytest
import pyvisa
from pyvisa.constants import Parity

from pnlab.core.disk import data_folder
from pnlab.sim import SimulatedBench
from tests.sim.truth import times_out


@pytest.fixture
def manager():
    manager = pyvisa.ResourceManager("@pnlab")
    yield manager
    manager.close()


def test_the_default_bench_lists_every_model_once(manager):
    names = {r: manager.open_resource(r).query("*IDN?") for r in manager.list_resources()}
    assert "MODEL 2400" in names["GPIB0::24::INSTR"]
    assert "E4980A" in names["GPIB0::17::INSTR"]
    assert "MODEL336" in names["GPIB0::12::INSTR"]
    assert len(set(names.values())) == len(names) == 34


def test_the_default_bench_lasts_until_its_manager_is_closed():
    def output():
        return pyvisa.ResourceManager("@pnlab").open_resource("GPIB::24").query(":OUTP?;:OUTP ON")

    assert [output(), output()] == ["0\n", "1\n"]
    pyvisa.ResourceManager("@pnlab").close()
    assert output() == "0\n"
    pyvisa.ResourceManager("@pnlab").close()


def test_a_real_sleep_moves_the_default_benchs_clock(manager):
    stage = manager.open_resource("GPIB0::12::INSTR")
    stage.write("RAMP 1,1,1;SETP 1,400")
    time.sleep(0.06)
    assert float(stage.query("SETP? 1")) >= 300.1


def test_a_device_file_can_stand_before_the_back_ends_name():
    manager = pyvisa.ResourceManager(f"{data_folder('sims') / 'diodes' / 'schottky.toml'}@pnlab")
    smu = manager.open_resource("GPIB0::18::INSTR")
    # A* T^2 A exp(-0.75 eV / kT) is 2.5 nA, and barrier lowering about doubles it.
    assert -1e-8 < float(smu.query(":SOUR:VOLT -0.2;:OUTP ON;:READ?")) < -2.5e-9
    manager.close()


def test_benches_share_nothing(bench, connect):
    connect("keithley-2400", ":OUTP ON")
    other = pyvisa.ResourceManager((kept := SimulatedBench()).visa_library)
    assert other.open_resource("GPIB0::24::INSTR").query(":OUTP?") == "0\n"
    assert (bench.outputs_on, kept.transactions) == (["keithley-2400"], 2)


def test_an_empty_address_is_not_found(manager):
    with pytest.raises(pyvisa.VisaIOError, match="RSRC_NFOUND"):
        manager.open_resource("GPIB0::5::INSTR")


def test_a_socket_needs_a_read_termination(manager):
    smu = manager.open_resource("TCPIP0::keithley-2450.invalid::5025::SOCKET")
    with times_out():
        smu.query("*IDN?")
    smu.read_termination = "\n"
    assert smu.query("*LANG?") == "SCPI"


def test_a_serial_port_needs_the_instruments_settings(manager):
    stage = manager.open_resource("ASRL3::INSTR")
    with times_out():
        stage.query("*IDN?")
    stage.baud_rate, stage.data_bits, stage.parity = 57600, 7, Parity.odd
    assert stage.query("*IDN?").startswith("LSCI,MODEL335")


def test_a_long_reply_comes_whole_in_small_chunks(connect):
    smu = connect("keithley-2400", ":OUTP ON;:CURR:NPLC 0.01;:TRIG:COUN 100")
    smu.chunk_size = 64
    assert len(smu.query_ascii_values(":READ?")) == 500


def test_a_programs_own_random_numbers_are_left_alone(connect):
    state = random.getstate()
    connect("keithley-2400").query(":MEAS?")
    assert random.getstate() == state


def test_the_fixture_works_in_another_project_and_costs_it_no_import(tmp_path):
    (tmp_path / "test_lab.py").write_text(
        """
import sys
import pytest

def test_nothing_is_loaded():
    assert not {"pyvisa", "numpy", "pydantic", "pnlab.sim.bench"} & set(sys.modules)

@pytest.mark.parametrize("pnlab_bench", [None, {"seed": 3}], indirect=True)
def test_each_test_has_a_fresh_bench(pnlab_bench):
    import pyvisa
    assert pnlab_bench.outputs_on == []
    pyvisa.ResourceManager("@pnlab").open_resource("GPIB0::24::INSTR").write(":OUTP ON")
    assert pnlab_bench.outputs_on == ["keithley-2400"]

def test_code_that_names_no_back_end_gets_the_bench(pnlab_bench):
    import os, pyvisa
    assert os.environ["PYVISA_LIBRARY"] == "@pnlab"
    assert pyvisa.ResourceManager() is pnlab_bench.resource_manager()

@pytest.fixture(scope="module")
def smu():
    import pyvisa
    return pyvisa.ResourceManager("@pnlab").open_resource("GPIB0::24::INSTR")

def test_an_instrument_of_another_bench(smu, pnlab_bench):
    smu.write(":OUTP ON")
""",
        encoding="utf-8",
    )
    command = [sys.executable, "-m", "pytest", "-q", "--disable-plugin-autoload", "-p", "pnlab"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert "5 passed, 1 warning" in done.stdout
    assert "It is on another bench" in done.stdout


def test_a_queued_error_names_the_line_that_caused_it(bench, connect):
    connect("keithley-2400", ":SOUR:VOLTS 1", ":SOUR:VOLT 1")
    assert bench.errors("keithley-2400") == ["-113, Undefined header, at ':SOUR:VOLTS 1'"]


def test_pyvisa_sim_itself_opens_the_definitions():
    manager = pyvisa.ResourceManager(f"{data_folder('sims') / 'bench.yaml'}@sim")
    smu = manager.open_resource("GPIB0::24::INSTR", read_termination="\n", write_termination="\n")
    assert "MODEL 2400" in smu.query("*IDN?")
    manager.close()
