"""How commands hand over their results."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from pnlab.core.result import Result


def present(results: Sequence["Result"], as_json: bool, report: Path | None) -> None:
    """Print tables or JSON, and write the report if one was asked for."""
    if as_json:
        from pnlab.core import result

        click.echo(result.as_json(results))
    else:
        from pnlab.report.terminal import show

        show(results)
    if report:
        from pnlab.report.page import write_report

        write_report(report, results)
        click.echo(f"Report: {report}", err=as_json)
