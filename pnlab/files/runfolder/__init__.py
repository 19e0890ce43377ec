"""A run folder: run.json says how it was measured, and data.csv holds a row for each reading."""

from pnlab.files.runfolder.layout import DATA, FORMAT, RECORD, Reading
from pnlab.files.runfolder.reader import read_record, read_run

__all__ = ["DATA", "FORMAT", "RECORD", "Reading", "read_record", "read_run"]
