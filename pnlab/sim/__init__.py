"""Simulated instruments, and the diode and stage that they share.

Names load on first use: pytest imports this package in every project that has pnlab installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pnlab.sim.bench import SimulatedBench
    from pnlab.sim.socket_server import Server

__all__ = ["Server", "SimulatedBench"]

_HOMES = {"Server": "pnlab.sim.socket_server", "SimulatedBench": "pnlab.sim.bench"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pnlab.sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
