"""Benches with a picoammeter, a supply or DMMs, each with a procedure that suits it."""

from pnlab.sim import SimulatedBench

RESOURCES = SimulatedBench().resources
PART = {"Is": 2.5e-9, "n": 1.75, "Rs": 0.6}


def tables(resistor=None, **models):
    text = ""
    for key, model in models.items():
        text += f'[{key}]\nresource = "{RESOURCES[model]}"\n'
        text += f"series_resistor = {resistor}\n" * (key == "supply" and bool(resistor))
    return text


def forward(compliance, **keys):
    usual = {"kind": "iv", "start": 0, "stop": 0.9, "points": 91, "stop_at_compliance": True}
    return usual | {"compliance": compliance} | keys


BENCHES = {
    "2400+6485": (tables(smu="keithley-2400", ammeter="keithley-6485"), 0.01),
    "2450+6487": (tables(smu="keithley-2450", ammeter="keithley-6487"), 0.01),
    "2602b+6517b": (tables(smu="keithley-2602b", ammeter="keithley-6517b"), 0.01),
    "2400+dmm6500": (tables(smu="keithley-2400", ammeter="keithley-dmm6500"), 0.01),
    "6487": (tables(smu="keithley-6487"), 0.0025),
    "6517b": (tables(smu="keithley-6517b"), 0.01),
    "6487+2000": (tables(smu="keithley-6487", voltmeter="keithley-2000"), 0.0025),
    "e3631a+34401a+1k": (
        tables(1000, supply="keysight-e3631a", voltmeter="keysight-34401a"),
        0.005,
    ),
    "e36312a+34461a+470": (
        tables(470, supply="keysight-e36312a", voltmeter="keysight-34461a"),
        0.01,
    ),
    "dp832+dmm6500+1k": (tables(1000, supply="rigol-dp832", voltmeter="keithley-dmm6500"), 0.01),
    "e3631a+34461a+34401a": (
        tables(supply="keysight-e3631a", voltmeter="keysight-34461a", ammeter="keysight-34401a"),
        0.02,
    ),
    "e36312a+34401a+2000+100": (
        tables(
            100, supply="keysight-e36312a", voltmeter="keysight-34401a", ammeter="keithley-2000"
        ),
        0.01,
    ),
    "dp832+2000+34461a+1k": (
        tables(1000, supply="rigol-dp832", voltmeter="keithley-2000", ammeter="keysight-34461a"),
        0.01,
    ),
}
SIBLINGS = (
    "keithley-2420", "keithley-2460", "keithley-2657a",
    "keysight-b2901bl", "keysight-b2910bl", "keysight-b2962a",
)  # fmt: skip
BENCHES |= {model: (tables(smu=model), 0.01) for model in SIBLINGS}
