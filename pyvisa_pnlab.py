"""Lets PyVISA find pnlab's simulated bench: `pyvisa.ResourceManager("@pnlab")`."""

from pnlab.sim.visa_backend import BenchLibrary

WRAPPER_CLASS = BenchLibrary
