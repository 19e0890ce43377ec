"""The `pnlab_bench` fixture. pytest loads this in every project, so it imports nothing at first."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pnlab.sim.bench import SimulatedBench

_ANOTHER_BENCH = (
    'This test used an instrument that was opened on "@pnlab" before pnlab_bench was set up. '
    "It is on another bench, so pnlab_bench says nothing about it. Open it during the test, "
    "or in a fixture that asks for pnlab_bench."
)


@pytest.fixture
def pnlab_bench(request: pytest.FixtureRequest) -> Iterator["SimulatedBench"]:
    """A fresh simulated bench, which is what "@pnlab" and a plain ResourceManager() open.

    Parametrise it indirectly with a device file, or with a dictionary of SimulatedBench's options.
    """
    from pnlab.sim.bench import SimulatedBench
    from pnlab.sim.virtual_clock import DEFAULT_SPEED
    from pnlab.sim.visa_backend import BenchLibrary

    asked = getattr(request, "param", None)
    options = asked if isinstance(asked, dict) else {"device": asked}
    bench = SimulatedBench(**{"speed": DEFAULT_SPEED, **options})
    elsewhere = BenchLibrary.default_transactions()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BenchLibrary, "default_path", bench.visa_library.removesuffix("@pnlab"))
        # Code that names no back end would else reach the real instruments of a lab computer.
        patch.setenv("PYVISA_LIBRARY", "@pnlab")
        yield bench
    bench.resource_manager().close()
    if BenchLibrary.default_transactions() > elsewhere:
        warnings.warn(_ANOTHER_BENCH, stacklevel=1)
