"""Junction theory: materials, the device file, whole curves and closed forms.

The closed forms are plain functions of arrays in the modules `carriers`, `depletion`, `transport`,
`circuit`, `schottky` and `breakdown`. The public names are listed in `__init__.pyi`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
