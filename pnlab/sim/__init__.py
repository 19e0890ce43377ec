"""Simulated instruments, and the diode and stage that they share.

The names in `__init__.pyi` load on first use, since pytest imports this package in every project
that has pnlab installed.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
