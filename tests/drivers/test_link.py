"""Finding an instrument, and keeping its replies in step."""

import socket
import threading

import pytest

from pnlab.core.errors import InputError, InstrumentError
from pnlab.drivers import RefusedError
from pnlab.drivers.connecting import connect, open_resource_manager
from pnlab.drivers.roles import LinkError, TransientError
from pnlab.drivers.spec_schema import Serial
from tests.drivers.scripted import HELLO_2400, IDN_2400, NO_ERROR, RECOVER_2400, Scripted

STATE = (":OUTP?", f"1;VOLT;-5.000000E+00;0.000000E+00;FRON;{NO_ERROR}")
STALE = f"0;CURR;0.000000E+00;1.000000E-03;{NO_ERROR}"


def test_stale_replies_are_discarded_on_connecting_even_without_a_device_clear():
    bus = Scripted(*HELLO_2400, STATE, waiting=["+1.0E+00,+2.0E-03,+3.0E+00,+4.0E+00", STALE])
    assert bus.connect("smu", "TCPIP::127.0.0.1::5025::SOCKET").state().level == -5
    assert (bus.clears, bus.read_termination) == (0, "\n")


def test_a_reply_left_unread_by_ctrl_c_does_not_shift_later_answers():
    bus = Scripted(*HELLO_2400, (":OUTP?", KeyboardInterrupt(), STALE), *RECOVER_2400, STATE)
    smu = bus.connect("smu")
    with pytest.raises(KeyboardInterrupt):
        smu.state()
    assert smu.state().level == -5
    assert bus.clears == 2


def test_replies_that_come_after_a_failed_recovery_are_discarded_too():
    silence = [(":OUTP?", None), (":ABOR", None), ("*IDN?", None)]
    late = [(":ABOR", STALE, IDN_2400), ("*IDN?", IDN_2400)]
    smu = Scripted(*HELLO_2400, *silence, *late, STATE).connect("smu")
    with pytest.raises(TransientError, match="did not answer"):
        smu.state()
    assert smu.state().level == -5


def test_silence_after_an_unknown_command_is_a_refusal_with_every_queued_error():
    queue = ['-113,"Undefined header"', '-420,"Query UNTERMINATED"', '-222,"Out; of range"']
    errors = [(":SYST:ERR?", entry) for entry in [*queue, NO_ERROR]]
    smu = Scripted(*HELLO_2400, (":OUTP?", None), *RECOVER_2400, *errors).connect("smu")
    with pytest.raises(RefusedError, match=r"\(-113, Undefined header; -222, Out; of range\)"):
        smu.state()


def test_an_interrupted_query_in_the_error_queue_is_no_refusal():
    reply = '1;VOLT;2.0E+00;0.0E+00;FRON;-410,"Query INTERRUPTED"'
    smu = Scripted(*HELLO_2400, (":OUTP?", reply), (":SYST:ERR?", NO_ERROR)).connect("smu")
    assert smu.state().level == 2


def test_a_lost_connection_is_not_worth_another_try():
    smu = Scripted(*HELLO_2400, (":OUTP?", ConnectionResetError())).connect("smu")
    with pytest.raises(LinkError, match="GPIB0::1::INSTR"):
        smu.state()


@pytest.mark.parametrize(
    ("identity", "options", "message"),
    [
        ("LSCI,MODEL336,1234/5678,2.9", {}, "role temperature and not smu"),
        (IDN_2400, {"model": "keithley-2450"}, 'write model = "keithley-2400"'),
        ("ACME,X1,0,1.0", {}, "no driver"),
        (IDN_2400, {"channel": "b"}, 'no channel "b"'),
    ],
)
def test_the_wrong_instrument_is_sent_nothing_but_the_question(identity, options, message):
    bus = Scripted(("*IDN?", identity), ("*IDN?", identity))
    with pytest.raises(InputError, match=message):
        bus.connect("smu", **options)
    assert (set(bus.sent), bus.closed) == ({"*IDN?"}, True)


def test_a_misspelt_model_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "keithley-2400"'):
        Scripted().connect("smu", model="keithly-2400")


def test_a_named_model_drives_an_unknown_relative():
    bus = Scripted(*[("*IDN?", IDN_2400.replace("2400", "2425"))] * 2, HELLO_2400[1])
    assert bus.connect("smu", model="keithley-2401").model.name == "keithley-2401"


def test_a_garbled_identity_is_worth_another_try():
    bus = Scripted(("*IDN?", IDN_2400.replace("2400", "2?00")), ("*IDN?", IDN_2400))
    with pytest.raises(TransientError, match="then as"):
        bus.connect("smu")


@pytest.mark.parametrize("stale", ["A,1,0,1", "DT-670,D6068043,2,+325.000,1"])
def test_a_stale_reply_with_commas_is_not_taken_for_the_identity(stale):
    bus = Scripted(("*IDN?", "LSCI,MODEL331S,123456,120407"), ("*ESR?", "000"), waiting=[stale])
    assert bus.connect("temperature").model.name == "lakeshore-331"


@pytest.mark.parametrize(
    ("role", "port", "model"),
    [
        ("smu", 1, "keithley-2400"),
        ("temperature", 2, "lakeshore-331"),
        ("temperature", 3, "lakeshore-335"),
        ("temperature", 4, "lakeshore-336"),
    ],
)
def test_a_serial_twin_is_found_with_no_settings_given(sim, role, port, model):
    found = connect(role, sim.resource_manager(), f"ASRL{port}::INSTR", clock=sim.clock)
    assert found.model.name == model


def test_a_silent_instrument_gets_advice_for_its_bus():
    with pytest.raises(TransientError, match="GPIB address"):
        Scripted(("*IDN?", None)).connect("smu")


def test_serial_settings_of_each_model_are_tried_in_turn():
    bus = Scripted(("*IDN?", None), ("*IDN?", "LSCI,MODEL331S,123456,120407"), ("*ESR?", "128"))
    assert bus.connect("temperature", "ASRL3::INSTR").model.name == "lakeshore-331"
    assert (bus.baud_rate, bus.data_bits, bus.parity.name) == (9600, 7, "odd")
    assert bus.write_termination == "\r\n"


def test_the_bench_files_serial_settings_change_only_what_they_name():
    bus = Scripted(*HELLO_2400)
    bus.connect("smu", "ASRL3::INSTR", serial=Serial(baud_rate=57600))
    assert (bus.baud_rate, bus.read_termination) == (57600, "\r")


def test_a_missing_visa_library_is_explained():
    with pytest.raises(InputError, match='visa_library = "@py"'):
        open_resource_manager("@no_such_library")


def test_a_socket_that_its_peer_closes_ends_in_an_error_and_not_a_hang():
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=lambda: server.accept()[0].close(), daemon=True).start()
        resource = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with pytest.raises(InstrumentError, match="usual port is 5025"):
            connect("smu", open_resource_manager("@py"), resource, timeout=0.2)


@pytest.mark.parametrize(
    ("role", "identity", "nearest"),
    [
        ("smu", "KEITHLEY INSTRUMENTS INC.,MODEL 2440,1,C30", "keithley-2420"),
        ("smu", "KEITHLEY INSTRUMENTS,MODEL 2461,1,1.7.3c", "keithley-2460"),
        ("smu", "Keithley Instruments Inc., Model 2606B, 1, 3.0.0", "keithley-260[124]b"),
        ("smu", "Keysight Technologies,B2961A,MY1,2.0", "keysight-b2962a"),
        ("smu", "Keysight Technologies,B2912C,MY1,6.0", "keysight-b2912"),
        ("voltmeter", "Keysight Technologies,34465A,MY1,A.03", "keysight-34461a"),
        ("supply", "RIGOL TECHNOLOGIES,DP831,1,00.01", "rigol-dp832"),
    ],
)
def test_an_unknown_sibling_is_told_the_nearest_model_and_how_to_pin_it(role, identity, nearest):
    with pytest.raises(InputError, match=f'nearest model is .* write model = "{nearest}"'):
        Scripted(*[("*IDN?", identity)] * 2).connect(role)
