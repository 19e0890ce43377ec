"""A result beside theory: what was predicted, whether it agrees, and what would explain it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from pnlab.core.kinds import KINDS
from pnlab.core.result import Result
from pnlab.extract.comparison.without_device import against_physics

if TYPE_CHECKING:
    from pnlab.theory import Device

__all__ = ["compare"]


def compare(result: Result, device: Device | None = None) -> Result:
    """A result with `theory` filled in: for each parameter a prediction, a ratio and a verdict.

    Parameters
    ----------
    result : of any extraction
    device : its whole curve is predicted at the measured points, put through the same fit, and
        added to the curves as `predicted`. Without it, or where it lacks a key, the result is
        compared with what physics fixes for any diode

    Examples
    --------
    >>> import numpy as np, pnlab
    >>> diode, bias = pnlab.theory.Device(area=1e-3, NA=1e19, ND=1e16), np.linspace(0, -9, 31)
    >>> fit = pnlab.extract_cv(bias, pnlab.theory.capacitance(diode, bias), device=diode)
    >>> compare(fit, diode).theory["ND"].verdict
    'agrees'
    """
    if result.kind not in KINDS or not KINDS[result.kind].comparison:
        return result
    if device is None or "cells" in result.details:  # a device file describes one junction
        return replace(result, theory=against_physics(result))
    # Loaded here, so that an extraction with no device file does not wait for the theory.
    from pnlab.extract.comparison.with_device import against_device

    return against_device(result, device)
