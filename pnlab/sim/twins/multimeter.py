"""DMMs: Keysight 34401A and 34461A, Keithley 2000 and DMM6500."""

from functools import partial

from pnlab.sim.twins.base import Rig, TwinModel
from pnlab.sim.twins.dc_meter import DcMeterTwin

_DIVIDER = 1e7
_UNDIVIDED = 1e11  # the data sheets say "over 10 Gohm"
_HIGHEST_UNDIVIDED_RANGE = 10


class MultimeterTwin(DcMeterTwin):
    number_format = "+.8E"
    other_functions = (
        "VOLTage:AC", "CURRent:AC", "RESistance", "FRESistance", "FREQuency", "PERiod",
        "CONTinuity", "DIODe", "TEMPerature",
    )  # fmt: skip

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig, "multimeter")
        if "keysight" in definition.facts:
            self.error_format, self.no_error = '{code:+d},"{text}"', '+0,"No error"'
            self.alias(":INPut:IMPedance:AUTO", ":VOLT:IMP:AUTO")
            for word, name in {"AVERage": "MEAN", "MINimum": "MIN", "MAXimum": "MAX"}.items():
                self.on(f":CALCulate:AVERage:{word}?", partial(self.statistic, name))
            self.on(":CALCulate:AVERage:COUNt?", lambda: len(self.values))
        else:
            self.declare_error_queue()
        if "keithley2000" in definition.facts:
            for header in (":CALCulate2:DATA?", ":CALCulate2:IMMediate?"):
                self.on(header, lambda: self.statistic(self.settings[":CALC2:FORM"]))
        self.reset()

    def configure(self, function: str, top: float | None = None) -> None:
        if "keysight" in self.definition.facts:
            self.settings[":VOLT:IMP:AUTO"] = False
        super().configure(function, top)

    def resistance(self) -> float:
        facts, top = self.definition.facts, self.range[self.function]
        if self.function == "CURR":
            return self.definition.numbers("shunts")[self.ranges["CURR"].index(top)]
        if "keysight" in facts:
            divided = not self.settings[":VOLT:IMP:AUTO"]
        else:
            divided = "dmm6500" in facts and self.settings[":VOLT:INP"] != "AUTO"
        return _DIVIDER if divided or top > _HIGHEST_UNDIVIDED_RANGE else _UNDIVIDED
