"""Measure a semiconductor diode, extract its parameters and compare them with junction theory.

The public names are listed in `__init__.pyi`. Each loads on first use.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
