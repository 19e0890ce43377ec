"""The simulated models and their addresses, from the pyvisa-sim definitions in sims/bench.yaml."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from pyvisa import rname
from pyvisa_sim.parser import Loader

from pnlab.core.disk import data_folder
from pnlab.core.errors import InputError, suggest
from pnlab.sim.twins.base import TwinModel


@cache
def _file() -> Any:
    return Loader(data_folder("sims") / "bench.yaml", bundled=False).data


def _facts(model: str) -> dict[str, Any]:
    own = _file()["devices"][model]["twin"]
    return {**(_facts(own["like"]) if "like" in own else {}), **own}


@cache
def definitions() -> dict[str, TwinModel]:
    """Each model, by its name."""
    return {
        model: TwinModel(
            model,
            {pair["q"]: pair["r"] for pair in entry["dialogues"]},
            {interface: ends["r"].encode() for interface, ends in entry["eom"].items()},
            _facts(model),
        )
        for model, entry in _file()["devices"].items()
    }


def addresses(instruments: Mapping[str, str] | None) -> dict[str, TwinModel]:
    """The instrument at each VISA resource: a lab's own, or those of the default bench.

    The second instrument of a model is named "model#2".
    """
    models = definitions()
    if instruments is None:
        return {at: models[entry["device"]] for at, entry in _file()["resources"].items()}
    if not isinstance(instruments, Mapping):
        raise InputError('instruments must be like {"GPIB0::5::INSTR": "keithley-2400"}.')
    found, counts, taken = {}, Counter[str](), dict[str, str]()
    for resource, model in instruments.items():
        try:
            key = canonical(resource)
        except (rname.InvalidResourceName, TypeError):
            example = '"GPIB0::5::INSTR" or "ASRL3::INSTR"'
            raise InputError(f'"{resource}" is not a VISA resource, such as {example}.') from None
        if taken.setdefault(key, resource) != resource:
            raise InputError(f'"{resource}" and "{taken[key]}" are the same address.')
        if (model := str(model)) not in models:
            raise InputError(f'"{model}" is not a simulated model. {suggest(model, models)}')
        counts[model] += 1
        name = model if counts[model] == 1 else f"{model}#{counts[model]}"
        found[resource] = replace(models[model], name=name)
    return found


def unaliased(resource: str) -> str:
    """As in NI-VISA, "COM3" stands for "ASRL3". A lab's own alias is taken for a host's name."""
    if re.fullmatch(r"(?i)(?!ASRL|COM\d)[a-z][\w-]*", resource) and resource not in definitions():
        return f"TCPIP::{resource}::INSTR"
    return re.sub(r"(?i)^(?:ASRL)?COM(\d+)", r"ASRL\1", resource)


def canonical(resource: str) -> str:
    """One spelling for all that name the same address."""
    parsed = rname.parse_resource_name(unaliased(resource))
    if isinstance(parsed, rname.GPIBInstr):
        parsed.primary_address = parsed.primary_address.lstrip("0") or "0"
    if isinstance(parsed, rname.USBInstr):
        # Back ends write the two identifiers in decimal or in hexadecimal.
        with suppress(ValueError):
            parsed.manufacturer_id = str(int(parsed.manufacturer_id, 0))
            parsed.model_code = str(int(parsed.model_code, 0))
    return str(parsed).upper()
