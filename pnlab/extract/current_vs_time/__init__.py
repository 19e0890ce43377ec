"""Current against time at a fixed bias: its level, drift, noise and settling."""

from pnlab.extract.current_vs_time.extraction import extract_it, refit_it

__all__ = ["extract_it", "refit_it"]
