"""Python runs this first in each process of a program that `SimulatedBench.run_program` started.

Python goes on after an error in this file, so PyVISA is redirected before anything else is done.
"""

import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

_HERE = Path(__file__).parent


def _open_library(_specification: str = "") -> Any:
    sys.path.append(str(_HERE.parents[2]))  # pnlab may be running from a checkout
    from pnlab.sim.program_runner import RemoteLibrary

    return RemoteLibrary("program")


if __name__ == "sitecustomize":
    with suppress(ImportError):  # a Python with no PyVISA, which the program has started
        import pyvisa

        pyvisa.highlevel.open_visa_library = _open_library  # type: ignore[assignment]
        sys.modules["visa"] = pyvisa  # the name that older programs import
    # This file hides the installation's own.
    _own = PathFinder.find_spec(__name__, [path for path in sys.path if Path(path) != _HERE])
    if _own and _own.loader:
        _own.loader.exec_module(module_from_spec(_own))
