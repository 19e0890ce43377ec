"""A simulated bench with a folder for its runs, and short versions of the four procedures."""

import json
from pathlib import Path

import pandas as pd

import pnlab
from pnlab.sim import SimulatedBench

SMU = '[smu]\nresource = "GPIB0::24::INSTR"\n'
LCR = '[lcr]\nresource = "GPIB0::17::INSTR"\n'
STAGE = '[temperature]\nresource = "GPIB0::12::INSTR"\n'
FULL = SMU + LCR + STAGE
DIODES = STAGE + "".join(
    f'[[thermometers]]\nname = "D{name}"\nresource = "GPIB0::12::INSTR"\ninput = "{name}"\n'
    for name in "BCD"
)

FAMILIES = ["keithley-2400", "keithley-2450", "keithley-2602b", "keysight-b2902"]
QUICKLY = {"tolerance": 1, "drift": 5, "hold": 3}
SHORT = {
    "iv": {"kind": "iv", "start": -5, "stop": 0.7, "points": 130},
    "cv": {"kind": "cv", "start": 0, "stop": -5, "points": 21},
    "temperature": {
        "kind": "temperature",
        "temperatures": [301, 303],
        "settle": QUICKLY,
        "iv": {"start": -0.2, "stop": 0.6, "points": 9},
    },
    "thermometer": {"kind": "thermometer", "temperatures": [301, 302, 303], "settle": QUICKLY},
}


def smu(model):
    """The bench file's table for the twin of this model."""
    return f'[smu]\nresource = "{SimulatedBench().resources[model]}"\n'


def zener(**changes):
    """The default diode, made to break down at 12 V."""
    return SimulatedBench().device.model_copy(update={"BV": 12.0, **changes})


class Lab:
    def __init__(self, folder, bench=FULL, **simulated):
        self.simulation = SimulatedBench(**simulated)
        self.out = Path(folder, "run")
        self.bench_file = Path(folder, "bench.toml")
        self.bench_file.parent.mkdir(parents=True, exist_ok=True)
        self.bench_file.write_text(bench, encoding="utf-8")

    def open(self, **options):
        return pnlab.open_bench(self.bench_file, simulation=self.simulation, **options)

    def run(self, procedure, **options):
        """Runs it, and gives its data."""
        with self.open() as bench:
            pnlab.run(procedure, bench, self.out, **{"progress": False, "analyse": False} | options)
        return self.data

    @property
    def data(self):
        return pd.read_csv(self.out / "data.csv")

    @property
    def record(self):
        return json.loads((self.out / "run.json").read_text(encoding="utf-8"))

    @property
    def notes(self):
        return " ".join(note["text"] for note in self.record["notes"])

    @property
    def is_safe(self):
        return not self.simulation.outputs_on and not self.simulation.heater_on
