"""The bench file: which instruments there are, how they are wired, and what no run may pass."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from pnlab.core.disk import PathLike, data_folder
from pnlab.core.errors import suggest
from pnlab.core.tomlfile import Amperes, Kelvin, Seconds, Table, Volts, Watts, load_toml
from pnlab.drivers.model_specs import Serial, known_models
from pnlab.drivers.roles import Role
from pnlab.measure.procedure import Difference

SIMULATED_LIBRARY = "@pnlab"
ROLES: tuple[Role, ...] = ("smu", "lcr", "temperature")


def _pair(typed: Any) -> Any:
    if not isinstance(typed, list | tuple) or len(typed) != 2:
        raise ValueError("give the lowest and the highest value, as [lowest, highest].")
    return typed


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("the lowest value must come first, as [lowest, highest].")
    return span


_SPAN = (BeforeValidator(_pair), AfterValidator(_ascending))


class Limits(Table):
    """A limit that is left out is the instrument's own. `step` [V] is the largest jump of bias."""

    voltage: Annotated[tuple[Volts, Volts], *_SPAN] | None = None
    current: Annotated[Amperes, Field(gt=0)] | None = None
    power: Annotated[Watts, Field(gt=0)] | None = None
    temperature: Annotated[tuple[Kelvin, Kelvin], *_SPAN] | None = None
    step: Annotated[Volts, Field(ge=0.01)] = 2.0
    step_time: Annotated[Seconds, Field(ge=0)] = 0.1

    @model_validator(mode="after")
    def _holds_zero(self) -> Self:
        if self.voltage and not self.voltage[0] <= 0 <= self.voltage[1]:
            raise ValueError("voltage must include 0 V, where every sweep begins and ends.")
        return self


class InstrumentTable(Table):
    resource: str = Field(min_length=1)
    model: str | None = None
    driver: str | None = None
    serial: Serial | None = None
    timeout: Annotated[Seconds, Field(gt=0)] | None = None


class SMUTable(InstrumentTable):
    channel: Literal[1, 2, "a", "b"] | None = None
    four_wire: StrictBool = False
    terminals: Literal["front", "rear"] | None = None


class LCRTable(InstrumentTable):
    cable_length: int | None = Field(default=None, ge=0)


class StageTable(InstrumentTable):
    """`safe` is the setpoint [K] that a run leaves behind; without one, the heater goes off.

    `accuracy` [K] is the limit of error of the temperature that is recorded.
    """

    resource: str = ""
    manual: StrictBool = False
    sensor: Literal["A", "B", "C", "D"] | None = None
    loop: Literal[1, 2] | None = None
    heater: Literal["low", "medium", "high"] | None = None
    safe: Annotated[Kelvin, Field(gt=0)] | None = None
    accuracy: Annotated[Difference, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _is_manual_or_connected(self) -> Self:
        if self.manual == bool(self.resource):
            raise ValueError("give either a resource or manual = true.")
        return self


class SwitchTable(Table):
    """A SCPI switch, and the command that joins the diode to each instrument alone."""

    resource: str = Field(min_length=1)
    smu: str = Field(pattern=r"^[ -~]+$")
    lcr: str = Field(pattern=r"^[ -~]+$")


class BenchFile(Table):
    visa_library: str = ""
    bias_tee: StrictBool = False
    smu: SMUTable | None = None
    lcr: LCRTable | None = None
    temperature: StageTable | None = None
    switch: SwitchTable | None = None
    limits: Limits = Limits()

    @property
    def simulated(self) -> bool:
        return self.visa_library.strip().endswith(SIMULATED_LIBRARY)

    def table(self, role: Role) -> InstrumentTable | None:
        return {"smu": self.smu, "lcr": self.lcr, "temperature": self.temperature}[role]

    @model_validator(mode="after")
    def _names_known_models(self) -> Self:
        for role in ROLES:
            table = self.table(role)
            if table and table.model and not table.driver and table.model not in known_models(role):
                hint = suggest(table.model, known_models(role))
                raise ValueError(f'{role}.model: "{table.model}" is not a known model. {hint}')
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.bias_tee and self.switch:
            raise ValueError("give either bias_tee = true or a [switch].")
        safe, span = self.temperature and self.temperature.safe, self.limits.temperature
        if safe and span and not span[0] <= safe <= span[1]:
            raise ValueError("temperature.safe lies outside limits.temperature.")
        return self


def simulated_bench_file() -> Path:
    return data_folder("sims") / "bench.toml"


def load_bench(path: PathLike) -> BenchFile:
    return load_toml(path, BenchFile)
