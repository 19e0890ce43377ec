"""The simulated models and their addresses, from the pyvisa-sim definitions in sims/bench.yaml."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from pyvisa import rname
from pyvisa_sim.parser import Loader

from pnlab.core.disk import data_folder
from pnlab.sim.twins.base import Rig, Twin, TwinModel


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


@cache
def default_addresses() -> dict[str, TwinModel]:
    """The instrument at each VISA resource of the default bench."""
    return {
        rname.to_canonical_name(resource): definitions()[entry["device"]]
        for resource, entry in _file()["resources"].items()
    }


def build_twin(definition: TwinModel, rig: Rig) -> Twin:
    """An instance of the model's `class`, whose module is imported only now."""
    twin: Twin = resolve_name(f"pnlab.sim.twins.{definition.facts['class']}")(definition, rig)
    return twin
