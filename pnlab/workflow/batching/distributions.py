"""A batch's distributions and outliers, gathered in a fixed amount of memory."""

import heapq
import io
import math
import random
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pnlab.core.arrays import MAD_TO_SIGMA
from pnlab.core.notice import Notice
from pnlab.core.parameters import definition
from pnlab.workflow.batching.csv_table import Row
from pnlab.workflow.sweep_conditions import PER_AREA_UNITS

if TYPE_CHECKING:
    from pandas import DataFrame

    from pnlab.workflow.pass_fail_spec import Spec

# Quantiles are exact up to this many values, and from a random sample of this size beyond.
_SAMPLE = 20_000
_LISTED = 10  # of outliers and of failures, so that the summary fits a screen
_PARTICULARS = re.compile(r'"[^"]*"|[\d.]+')
_FEWEST_FOR_OUTLIERS = 8  # fewer give no usable spread
_OUTLIER_SIGMAS = 5.0  # 10,000 normal devices with 10 parameters each give about 0.06 false ones
# So that identical devices do not turn the last digit into an outlier.
_LEAST_SPREAD = 0.002


class Distribution(NamedTuple):
    """A parameter's extremes, 5% and 95% quantiles and median over a batch, in `unit`."""

    sweeps: int
    """How many sweeps determined the parameter."""
    minimum: float
    p05: float
    median: float
    p95: float
    maximum: float
    unit: str


class Outlier(NamedTuple):
    """The parameter in which a sweep is furthest from the batch's others."""

    sigmas: float
    """The distance from the median, in robust standard deviations."""
    source: str
    parameter: str
    value: float


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What a batch found.

    Attributes
    ----------
    files, sweeps, failed, outlying : counts
    models, distributions : the sweeps of each model; the quantiles of each parameter
    outliers, failures : ten of each at most. The table has all
    remarks : the commonest assumptions and warnings, each as an example and a count
    passed, spec_yield : with a spec, the rows that kept every limit, and their share of all rows
    failed_limits : how many sweeps failed each limit. None for a limit of another kind
    out, csv : the table's file, or else its text
    """

    kind: str
    files: int
    sweeps: int
    failed: int
    outlying: int
    models: Mapping[str, int]
    distributions: Mapping[str, Distribution]
    outliers: tuple[Outlier, ...]
    failures: tuple[tuple[str, str], ...]
    remarks: tuple[tuple[str, int], ...]
    out: Path | None
    csv: str | None = field(repr=False)
    passed: int | None = None
    failed_limits: Mapping[str, int | None] = field(default_factory=dict)

    @property
    def spec_yield(self) -> float | None:
        return self.passed and self.passed / (self.sweeps + self.failed)

    def to_frame(self) -> "DataFrame":
        """The table: a row for each sweep and for each bad file."""
        import pandas as pd

        texts = dict.fromkeys(("file", "sweep", "sample", "note"), str)
        source = self.out or io.StringIO(self.csv)
        return pd.read_csv(source, dtype=texts, encoding="utf-8")


class _Values:
    def __init__(self, name: str, unit: str) -> None:
        self.unit = unit
        self._logarithmic = definition(name.partition("_at_")[0]).scale == "log"
        self._sample = array("d")
        self._random = random.Random(0)
        self.count, self._least, self._most = 0, math.inf, -math.inf

    def add(self, value: float) -> None:
        self.count += 1
        self._least, self._most = min(self._least, value), max(self._most, value)
        if self.count <= _SAMPLE:
            self._sample.append(value)
        elif (slot := self._random.randrange(self.count)) < _SAMPLE:
            self._sample[slot] = value

    def distribution(self) -> Distribution:
        low, median, high = np.percentile(self._sample, [5, 50, 95]).tolist()
        return Distribution(self.count, self._least, low, median, high, self._most, self.unit)

    def sigmas(self, value: float, stderr: float) -> float:
        """Once all values are in. A value is no outlier within its own uncertainty."""
        if self.count < _FEWEST_FOR_OUTLIERS:
            return 0.0
        centre, spread = self._centre_and_spread
        if self._logarithmic and value:
            stderr /= abs(value)
        return abs(self._scaled(value) - centre) / (max(spread, stderr) or math.inf)

    def _scaled(self, value: float) -> float:
        return math.log(abs(value) or 1e-300) if self._logarithmic else value

    @cached_property
    def _centre_and_spread(self) -> tuple[float, float]:
        values = np.array([self._scaled(value) for value in self._sample])
        centre = float(np.median(values))
        spread = MAD_TO_SIGMA * float(np.median(abs(values - centre)))
        return centre, max(spread, _LEAST_SPREAD * (1 if self._logarithmic else abs(centre)))


class Tally:
    """Sees every row twice: `add` learns the distributions, then `judged` marks the outliers."""

    def __init__(self, kind: str, units: Mapping[str, str], spec: "Spec | None" = None) -> None:
        """`units` are those of the columns that get a distribution."""
        self._kind, self._spec = kind, spec
        self.files = self._failed = self._outlying = self._passed = 0
        self._values = {name: _Values(name, unit) for name, unit in units.items()}
        self._failures: list[tuple[str, str]] = []
        self._outliers: list[Outlier] = []
        self._examples: dict[str, str] = {}
        self._models: Counter[str] = Counter()
        self._remarks: Counter[str] = Counter()
        self._failed_limits: Counter[str] = Counter()

    def add(self, rows: list[Row]) -> None:
        """The rows of some whole files."""
        self.files += len({row["file"] for row in rows})
        for row in rows:
            if row["status"] == "failed":
                self._failed += 1
                self._failures = [*self._failures, (_source(row), str(row["error"]))][:_LISTED]
                continue
            self._models[row["model"]] += 1
            self._passed += row.get("spec") == "pass"
            self._failed_limits.update(row.get("failed_limits", ()))
            self._count_remarks(row["remarks"])
            for name in self._determined(row):
                self._values[name].add(row[name])

    def judged(self, row: Row) -> Row:
        """The row, with the names of the parameters in which it is an outlier."""
        found = []
        for name in self._determined(row):
            sigmas = self._values[name].sigmas(row[name], row.get(f"{name}_stderr") or 0.0)
            if sigmas > _OUTLIER_SIGMAS:
                found.append(Outlier(sigmas, _source(row), name, row[name]))
        if found:
            self._outlying += 1
            self._outliers = heapq.nlargest(_LISTED, [*self._outliers, max(found)])
        return row | {"outlier": " ".join(outlier.parameter for outlier in found)}

    def batch(self, out: Path | None, csv: str | None) -> Batch:
        limits = self._spec.limits if self._spec else ()
        return Batch(
            kind=self._kind,
            files=self.files,
            sweeps=self._models.total(),
            failed=self._failed,
            outlying=self._outlying,
            models=dict(self._models.most_common()),
            distributions={n: v.distribution() for n, v in self._values.items() if v.count},
            outliers=tuple(self._outliers),
            failures=tuple(self._failures),
            remarks=tuple(
                (self._examples[k], n) for k, n in self._remarks.most_common(_LISTED // 2)
            ),
            out=out,
            csv=csv,
            passed=self._passed if limits else None,
            failed_limits={
                one.name: self._failed_limits[one.name] if one.applies_to(self._kind) else None
                for one in limits
            },
        )

    def _determined(self, row: Row) -> list[str]:
        """The columns in which the row has a value. Densities do not belong among currents."""
        return [
            name
            for name, values in self._values.items()
            if name in row
            and math.isfinite(row[name])
            and not (row["per_area"] and values.unit in PER_AREA_UNITS)
        ]

    def _count_remarks(self, remarks: Iterable[str]) -> None:
        """Warnings by their code, and assumptions by their words without numbers and names."""
        alike = {r.code if isinstance(r, Notice) else _PARTICULARS.sub("", r): r for r in remarks}
        for key, remark in alike.items():
            self._examples.setdefault(key, remark)
            self._remarks[key] += 1


def _source(row: Row) -> str:
    return ", ".join(str(row[key]) for key in ("sample", "file", "sweep") if row.get(key))
