"""Whole jobs that join the other packages: run a procedure, analyse a file, fit a wafer."""
