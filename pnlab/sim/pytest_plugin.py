"""The `pnlab_bench` fixture. pytest loads this in every project, so it imports nothing at first."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from pnlab.sim.bench import SimulatedBench

_ANOTHER_BENCH = (
    'This test used an instrument that was opened on "@pnlab" before pnlab_bench was set up. '
    "It is on another bench, so pnlab_bench says nothing about it. Open it during the test, "
    "or in a fixture that asks for pnlab_bench."
)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "pnlab_bench(**options): options of the simulated bench")


@pytest.fixture
def pnlab_bench(request: pytest.FixtureRequest) -> Iterator["SimulatedBench"]:
    """A fresh simulated bench, which is what "@pnlab" and a plain ResourceManager() open.

    The mark `pnlab_bench` gives it SimulatedBench's options. So does indirect parametrisation, with
    a dictionary of them or with a device.
    """
    from pnlab.sim.bench import SimulatedBench
    from pnlab.sim.virtual_clock import DEFAULT_SPEED
    from pnlab.sim.visa_backend import BenchLibrary
    from pnlab.theory import Device

    asked = getattr(request, "param", None)
    options: dict[str, Any] = {"speed": DEFAULT_SPEED}
    for mark in reversed(list(request.node.iter_markers("pnlab_bench"))):
        options |= mark.kwargs
    if isinstance(asked, dict) and asked.keys().isdisjoint(Device.model_fields):
        options |= asked
    elif asked is not None:
        options["device"] = asked
    bench = SimulatedBench(**options)
    elsewhere = BenchLibrary.default_transactions()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BenchLibrary, "default_path", bench.visa_library.removesuffix("@pnlab"))
        # Code that names no back end would else reach the real instruments of a lab computer.
        patch.setenv("PYVISA_LIBRARY", "@pnlab")
        yield bench
    bench.resource_manager().close()
    if BenchLibrary.default_transactions() > elsewhere:
        warnings.warn(_ANOTHER_BENCH, stacklevel=1)
