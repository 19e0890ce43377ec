"""sims/bench.yaml, as pyvisa-sim reads it. No other module uses pyvisa-sim's private names."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from pyvisa_sim import parser
from pyvisa_sim.devices import Devices

from pnlab.core.disk import data_folder
from pnlab.sim.twins.base import Definition


@dataclass(frozen=True)
class Address:
    """The model at a resource, and what ends its replies there."""

    model: str
    termination: bytes


@cache
def _loader() -> Any:
    return parser.Loader(data_folder("sims") / "bench.yaml", bundled=False)


@cache
def devices() -> Devices:
    """pyvisa-sim's device for each resource. They hold no state, so benches share them."""
    loader, found = _loader(), Devices()
    for resource, entry in loader.data["resources"].items():
        name = entry["device"]
        found.add_device(
            resource, parser.get_device(name, loader.data["devices"][name], loader, entry)
        )
    return found


@cache
def addresses() -> dict[str, Address]:
    return {
        resource: Address(devices()[resource].name, devices()[resource]._response_eom)
        for resource in devices().list_resources()
    }


@cache
def resources() -> dict[str, str]:
    """Each model's own resource: the first that the file gives it."""
    first: dict[str, str] = {}
    for resource, address in addresses().items():
        first.setdefault(address.model, resource)
    return first


@cache
def definitions() -> dict[str, Definition]:
    found = {}
    for model, resource in resources().items():
        dialogues = devices()[resource]._dialogues
        replies = {query.decode(): reply.decode() for query, reply in dialogues.items()}
        found[model] = Definition(model, replies, _loader().data["devices"][model]["twin"])
    return found
