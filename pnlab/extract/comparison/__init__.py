"""A result beside theory: what was predicted, whether it agrees, and what would explain it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pnlab.core.result import Result
from pnlab.extract.comparison.without_device import against_physics

if TYPE_CHECKING:
    from pnlab.theory import Device

__all__ = ["compare"]


def compare(result: Result, device: "Device | None" = None) -> Result:
    """`result` with `theory` filled in.

    With a `device`, its whole curve is predicted at the measured points and put through the
    same fit; it is added to the curves as `predicted`. Without one, or where its file lacks a
    key, the result is held against what physics fixes for any diode.
    """
    if result.kind not in ("iv", "cv", "ivt", "thermometer"):
        return result
    if device is None or "cells" in result.details:  # a device file describes one junction
        return replace(result, theory=against_physics(result))
    # Loaded here, so that an extraction with no device file does not wait for the theory.
    from pnlab.extract.comparison.with_device import against_device

    return against_device(result, device)
