"""The examples in docstrings, each module's in an empty folder, with `np` and `pnlab` imported."""

import doctest
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pnlab

PACKAGE = Path(pnlab.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(
        import_module(module),
        verbose=False,
        extraglobs={"np": np, "pnlab": pnlab},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert attempted
    assert not failed
