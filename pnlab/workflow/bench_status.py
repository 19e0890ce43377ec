"""What a bench file names, its instruments' status, and turning them off."""

from collections.abc import Callable
from pathlib import Path

from pnlab.measure.doctor import Finding, examine
from pnlab.workflow.running import open_bench


def bench_contents(path: Path | None) -> tuple[dict[str, str], dict[str, object]]:
    """Each instrument's address by its title, and the limits. No instrument is asked."""
    with open_bench(path) as bench:
        tables = bench.file.instruments.values()
        addresses = {table.title: table.resource or "manual" for table in tables}
        return addresses, bench.file.limits.model_dump(mode="json", exclude_none=True)


def check_bench(path: Path | None) -> list[Finding]:
    """What `pnlab doctor` finds."""
    with open_bench(path) as bench:
        return list(examine(bench))


def switch_all_off(path: Path | None, tell: Callable[[str], object]) -> None:
    """What `pnlab off` does. `tell` gets a line for each instrument."""
    with open_bench(path) as bench:
        bench.all_off(tell)
