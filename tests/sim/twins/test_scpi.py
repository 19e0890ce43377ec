import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pnlab.sim import SimulatedBench
from tests.sim.truth import codes, times_out

K2400 = "keithley-2400"
MODELS = list(SimulatedBench().resources)


@pytest.mark.parametrize(
    "message",
    [
        ":SENS:CURR:PROT 0.002",
        "sense1:current:dc:protection:level 2e-3",
        "CURR:PROT +.002",
        ":Sens:Curr:NPLC 1; PROT 2.0E-03;",
        ":SENS:CURR:NPLC 1;*CLS;PROT 0.002",
        "*RST;:SOUR:FUNC VOLT;:SENS:CURR:PROT\t0.002",
    ],
)
def test_any_spelling_of_a_command_is_taken(bench, connect, message):
    assert connect(K2400, message).query(":SENS:CURR:PROT?") == "+2.000000E-03"
    assert codes(bench, K2400) == []


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":SENS:CURR:PROTE 0.002", -113),
        (":SOUR:VOLT 0;SENS:CURR:PROT 0.002", -113),
        (":NONSENSE;:SENS:CURR:PROT 0.002", -113),
        (":SENS:CURR:PROT", -109),
        (":SENS:CURR:PROT 0.002,1", -108),
        (":SENS:CURR:PROT high", -104),
        (":SENS:CURR:PROT nan", -104),
        (":SENS:CURR:PROT 2", -222),
        (":SENS:CURR:PROT 0.000000", -222),
        (":SOUR:FUNC OHMS", -141),
    ],
)
def test_a_refused_command_is_queued_and_the_old_limit_stays(connect, message, code):
    smu = connect(K2400, message)
    assert smu.query(":SENS:CURR:PROT?") == "+1.050000E-04"
    assert smu.query(":SYST:ERR?").startswith(f'{code},"')
    assert smu.query(":SYST:ERR?") == '0,"No error"'


def test_replies_of_one_message_are_joined(connect):
    assert connect(K2400).query(":OUTP?;:SOUR:FUNC?;:CURR:NPLC? MAX") == "0;VOLT;+1.000000E+01"


def test_an_unknown_query_gets_no_reply(bench, connect):
    smu = connect(K2400)
    with times_out():
        smu.query(":NONSENSE?")
    assert smu.read_stb() == 4
    assert smu.query("*ESR?;*ESR?") == "32;0"


WORDS = """:SOUR :SENS :VOLT :CURR :RANG :LIST :SWE :TRAC :DATA :TRIG :COUN :INIT :READ :FETC :OUTP
:FREQ :BIAS ? ; , " ' ( ) { } = 0 1 -1 1e999 nan ON MAX smua .source .levelv .measure .iv print
SETP RAMP CRVPT CRVHDR INCRV OUTMODE INTYPE CSET KRDG A 21 * \xb5"""


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=50)
@given(st.lists(st.sampled_from([*WORDS.split(), " ", " "]), max_size=9))
def test_no_message_stops_a_twin_from_answering(connect, words):
    for model in MODELS:
        instrument = connect(model)
        instrument.write_raw("".join(words).encode("latin-1"))
        instrument.clear()
        assert "SIM" in instrument.query("*IDN?")


def test_a_setting_whose_default_is_a_word_refuses_def(bench, connect):
    connect("keithley-2400", ":CALC2:CLIM:PASS:SML DEF")
    assert bench.errors("keithley-2400")[0].startswith("-104")
