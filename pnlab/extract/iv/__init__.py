"""Parameters from an I-V sweep, with no starting values and no fit window."""

from pnlab.extract.iv.extraction import extract_iv, extract_iv_many
from pnlab.extract.iv.refit import refit_iv

__all__ = ["extract_iv", "extract_iv_many", "refit_iv"]
