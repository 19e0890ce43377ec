"""Running a procedure on a bench, safely. `runner.execute` is the entry.

A new kind of procedure is a class and a row of `KINDS` in procedure.py. A new role of an
instrument is a table class and a field of `BenchFile` in bench_file.py.
"""
