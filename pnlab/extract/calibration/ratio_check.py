"""A calibration beside the temperature that two or three currents give without any reference."""

from dataclasses import replace

import numpy as np

from pnlab.core.arrays import MAD_TO_SIGMA, Array
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter
from pnlab.extract.calibration.conversion import Calibration

LOWEST_KELVIN = 60.0  # below this, tunnelling and freeze-out make n rise steeply
_STRETCHES, _FEWEST = 8, 3
_AGREEMENT = 0.02  # of the temperature


def with_ratio_check(
    calibration: Calibration, voltage: Array, ratio: Array, currents: Array
) -> Calibration:
    """Adds the ideality that `ratio`, which is n·T [K] at each `voltage`, shows over the range.

    No reference sets the ratio's zero, so an offset in the reference shows as a drift of n.
    """
    result, kelvin = calibration.result, calibration.temperature(voltage, outside="nan")
    rows = np.flatnonzero((kelvin > LOWEST_KELVIN) & np.isfinite(ratio))
    if result is None or len(rows) < _FEWEST:
        return calibration
    count = min(_STRETCHES, len(rows))
    stretch = np.minimum(
        count * (kelvin[rows] - kelvin[rows].min()) / (np.ptp(kelvin[rows]) + 1e-9), count - 1
    )
    parts = [rows[stretch.astype(int) == number] for number in np.unique(stretch.astype(int))]
    places = np.array([np.median(kelvin[part]) for part in parts])
    factors = np.array([np.median(ratio[part] / kelvin[part]) for part in parts])
    ideality = float(np.median(factors))
    if not ideality > 0:
        return calibration
    off = places * (factors / ideality - 1)
    spread = MAD_TO_SIGMA * float(np.median(np.abs(factors - ideality)))
    table = [
        {"temperature": t, "ideality": n, "difference": d}
        for t, n, d in zip(places, factors, off, strict=True)
    ]
    worst, warnings = int(np.abs(off).argmax()), result.warnings
    if np.abs(off / places).max() > _AGREEMENT:
        sentence = (
            f"The temperature from {len(currents)} currents differs from the reference "
            f"by {off[worst]:+.2g} K at {places[worst]:.4g} K. Either the reference is wrong, or "
            "this diode's ideality changes with temperature, as that of many diodes does."
        )
        warnings = (*warnings, Notice("current-ratio-differs", sentence))
    note = f"from {len(currents)} currents, {places[0]:.4g} to {places[-1]:.4g} K"
    parameters = {
        "n": Parameter(ideality, spread or None, "", note=note),
        "ratio_error": Parameter(abs(off[worst]), None, "K", note=f"at {places[worst]:.4g} K"),
    }
    result = replace(
        result,
        parameters={**result.parameters, **parameters},
        warnings=warnings,
        details={**result.details, "current_ratio": {"currents": currents, "table": table}},
    )
    return replace(calibration, ideality=ideality, result=result)
