"""A lab's own addresses and diode, in Python, in the fixture, and on a served bench."""

import json
import socket
import subprocess
import sys
from http.client import HTTPConnection

import pytest
import pyvisa

from pnlab import InputError
from pnlab.sim import Server, SimulatedBench

SMU, SECOND = "GPIB0::5::INSTR", "GPIB0::6::INSTR"
LAB = {SMU: "keithley-2400", SECOND: "keithley-2400"}
SCHOTTKY = {"area": "0.1 mm^2", "barrier": 0.75, "ND": 1e16}


def test_only_the_labs_addresses_exist_and_two_of_a_model_are_distinct():
    bench = SimulatedBench(instruments=LAB)
    manager = bench.resource_manager()
    assert manager.list_resources() == (SMU, SECOND)
    with pytest.raises(pyvisa.VisaIOError, match="RSRC_NFOUND"):
        manager.open_resource("GPIB0::24::INSTR")
    manager.open_resource("GPIB::6").write(":OUTP ON;:OOPS")
    assert manager.open_resource(SMU).query(":OUTP?") == "0\n"
    assert bench.outputs_on == ["keithley-2400#2"]
    assert (len(bench.errors(SECOND)), bench.errors("keithley-2400")) == (1, [])


@pytest.mark.parametrize(
    ("given", "opened", "options"),
    [
        ("USB0::0x05E6::0x2450::0450::INSTR", "USB0::1510::9296::0450::0::INSTR", {}),
        ("TCPIP::smu.invalid::INSTR", "TCPIP0::smu.invalid::inst0::INSTR", {}),
        ("GPIB0::5::INSTR", "GPIB0::05::INSTR", {}),
        ("Lab_SMU-1", "lab_smu-1", {}),
        ("ASRL/dev/ttyUSB0::INSTR", "ASRL/dev/ttyUSB0::INSTR", {"data_bits": 7}),
        ("ASRL7::INSTR", "COM7", {"read_termination": "\r"}),
        ("ASRL7::INSTR", "ASRL7", {"baud_rate": 57600, "read_termination": "\r"}),
    ],
)
def test_an_address_is_found_on_any_interface_however_it_is_spelt(given, opened, options):
    manager = SimulatedBench(instruments={given: "keithley-2450"}).resource_manager()
    assert "MODEL 2450" in manager.open_resource(opened, **options).query("*IDN?")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"instruments": {SMU: "keithley2400"}}, 'Did you mean "keithley-2400"'),
        ({"instruments": {"keithley-2400": SMU}}, "not a VISA resource"),
        ({"instruments": {SMU: "hp-4284a", "GPIB::5": "hp-4284a"}}, "the same address"),
        ({"instruments": ["keithley-2400"]}, "instruments must be like"),
        ({"device": {"aera": 1}}, 'device: aera: unknown key. Did you mean "area"'),
        ({"device": {"ND": 1e16}}, "cannot be simulated"),
    ],
)
def test_a_mistake_is_named(options, said):
    with pytest.raises(InputError, match=said):
        SimulatedBench(**options)


def test_the_transcript_has_each_message_once_and_in_order():
    bench = SimulatedBench(instruments=LAB)
    smu = bench.resource_manager().open_resource(SMU, chunk_size=4)
    smu.write(":SOUR:VOLT 0.5")
    smu.query(":SOUR:VOLT?")
    assert [message[1:] for message in bench.transcript] == [
        (SMU, True, ":SOUR:VOLT 0.5"),
        (SMU, True, ":SOUR:VOLT?"),
        (SMU, False, "+5.000000E-01"),
    ]
    assert [message.time for message in bench.transcript[:2]] == pytest.approx([0.005, 0.01])


def test_a_long_transcript_drops_its_oldest_messages(bench, connect):
    connect("keithley-2400", *(f"*CLS;{' ' * 900_000}*ESE {n}" for n in range(15)))
    assert [message.text[-2:].strip() for message in bench.transcript[::10]] == ["4", "14"]


@pytest.mark.pnlab_bench(instruments=LAB)
@pytest.mark.parametrize("pnlab_bench", [SCHOTTKY, {"device": SCHOTTKY}], indirect=True)
def test_the_fixture_takes_addresses_and_a_device(pnlab_bench):
    assert pyvisa.ResourceManager().list_resources() == (SMU, SECOND)
    assert pnlab_bench.device.junction == "schottky"


def ask(url, method, path, body=None, **headers):
    connection = HTTPConnection(url.removeprefix("http://"), timeout=30)
    connection.request(method, path, body and json.dumps(body), headers)
    with connection.getresponse() as response:
        return response.status, json.load(response)


def dial(resource):
    return socket.create_connection(("127.0.0.1", int(resource.split("::")[2])), timeout=30)


@pytest.fixture
def server():
    with Server(SimulatedBench(instruments=LAB)) as server:
        yield server


def test_a_served_bench_takes_faults_and_gives_its_state(server):
    url = server.control_url
    assert url.startswith("http://127.0.0.1:")
    with dial(server.resources["keithley-2400"]) as smu:
        smu.sendall(b":SOUR:VOLT 0.3;:OUTP ON;:OOPS\n")
        state = ask(url, "GET", "/state")[1]
        assert (state["outputs_on"], list(state["errors"])) == (["keithley-2400"],) * 2
        reversed_ = ask(url, "POST", "/inject", {"fault": "reversed"})[1]
        assert reversed_["voltage"] == pytest.approx(-0.3)
        assert ask(url, "POST", "/mend")[1]["voltage"] > 0
        held = ask(url, "POST", "/hold_temperature", {"temperature": "77 K"})[1]
        assert held["temperature"] == pytest.approx(77)
        ask(url, "POST", "/inject", {"fault": "dropped", "model": SMU})
        smu.sendall(b"*IDN?\n")
        assert smu.recv(9) == b""
    assert [each["resource"] for each in ask(url, "GET", "/transcript")[1]] == [SMU]


@pytest.mark.parametrize(
    ("request_", "headers", "status", "said"),
    [
        (("POST", "/inject", {"fault": "shorted"}), {}, 400, 'Did you mean "short"'),
        (("POST", "/inject", {"fault": "short", "at": "soon"}), {}, 400, "at: "),
        (("POST", "/inject", ["short"]), {}, 400, "JSON object"),
        (("POST", "/mend"), {"Content-Length": "10001"}, 400, "at most 10000 bytes"),
        (("GET", "/status"), {}, 404, "GET /state"),
        (("POST", "/mend"), {"Origin": "http://page.invalid"}, 403, "no web page"),
        (("GET", "/state"), {"Host": "page.invalid"}, 403, "no web page"),
    ],
)
def test_a_bad_request_gets_its_reason(server, request_, headers, status, said):
    answer = ask(server.control_url, *request_, **headers)
    assert (answer[0], said in answer[1]["error"]) == (status, True)


def test_the_command_serves_a_labs_own_bench():
    with socket.create_server(("127.0.0.1", 0)) as free:
        own = f"TCPIP0::127.0.0.1::{free.getsockname()[1]}::SOCKET"
    options = ["--instrument", f"{own}=keithley-2450", "--device", "area=1e-3,barrier=0.7,ND=1e16"]
    command = [sys.executable, "-m", "pnlab", "sim", "serve", "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as serving:
        try:
            assert serving.stdout.readline().split() == ["keithley-2450", own]
            url = serving.stdout.readline().split()[1]
            with dial(own) as smu:
                smu.sendall(b":SOUR:VOLT 0.1;:OUTP ON\n")
                assert ask(url, "GET", "/state")[1]["stress"]["current"] > 1e-7
        finally:
            serving.terminate()


def test_a_program_that_polls_a_serial_port_sees_the_reply_come():
    bench = SimulatedBench(instruments={"COM3": "keithley-2400"})
    smu = bench.resource_manager().open_resource("COM3")
    smu.write(":FORM:ELEM VOLT;:OUTP ON;:READ?")
    counts = [smu.bytes_in_buffer for _ in range(20)]
    assert (counts[0], counts[-1]) == (0, len("+0.000000E+00\r\n"))


@pytest.mark.parametrize(
    ("model", "second_channel"),
    [("keithley-2611b", False), ("keithley-2634b", True), ("keithley-2635b", False)],
)
def test_a_sibling_without_a_default_address_can_be_put_at_one(model, second_channel):
    smu = SimulatedBench(instruments={SMU: model}).resource_manager().open_resource(SMU)
    reply = smu.query("print(localnode.model, smub ~= nil)").split()
    assert reply == [model[-5:].upper(), str(second_channel).lower()]


def test_a_thermometer_is_attached_however_its_dmms_address_is_spelt():
    bench = SimulatedBench(instruments={"GPIB::7": "keithley-2000"})
    bench.attach_thermometer("GPIB0::7::INSTR")
    volts = bench.resource_manager().open_resource("GPIB::7").query(":READ?")
    assert float(volts) == pytest.approx(0.5596, abs=0.002)  # a DT-670 at 300 K


def test_a_labs_serial_instrument_ends_its_lines_as_the_program_expects():
    manager = SimulatedBench(instruments={"COM5": "keithley-2400"}).resource_manager()
    assert manager.list_resources() == ("ASRL5::INSTR",)
    assert manager.open_resource("ASRL5::INSTR").query("*OPC?") == "1\r\n"
    smu = manager.open_resource("ASRL5::INSTR")
    smu.write("*RST")
    smu.read_termination = "\r"
    assert [smu.query("*OPC?"), smu.query("*OPC?")] == ["1", "1"]


def test_a_usb_instrument_in_tsp_mode_says_what_it_is():
    at = "USB0::0x05E6::0x2450::04000001::INSTR"
    smu = SimulatedBench(instruments={at: "keithley-2450-tsp"}).resource_manager().open_resource(at)
    assert (smu.model_name, smu.query("*LANG?")) == ("MODEL 2450", "TSP\n")
