import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pnlab

PACKAGE = Path(pnlab.__file__).parent
EVERY_PACKAGE = {"theory", "extract", "drivers", "sim", "files", "measure", "report", "workflow"}
MAY_IMPORT = {
    "core": set(),
    "theory": set(),
    "fitting": set(),
    "extract": {"fitting", "theory"},
    "drivers": set(),
    "sim": {"theory"},
    "files": {"theory", "fitting", "extract"},
    "measure": {"drivers", "files"},
    "report": set(),
    "workflow": EVERY_PACKAGE,
    "ui": {"workflow", "report"},
    "cli": EVERY_PACKAGE | {"ui"},
}
# A result and a sweep draw and print themselves, so their methods load the report on first use.
EXCEPTIONS = {("core/result.py", "report"), ("core/sweep.py", "report")}
HEAVY = ("matplotlib", "pandas", "pyvisa", "pydantic", "scipy.optimize", "scipy.stats")


def packages_imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import hides its package"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            if parts[0] == "pnlab" and parts[1:] and parts[1] in MAY_IMPORT:
                yield parts[1]


def modules_loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.split())


def test_every_package_has_a_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    imports = {
        (path.relative_to(PACKAGE).as_posix(), imported)
        for path in (PACKAGE / package).rglob("*.py")
        for imported in packages_imported(path)
    }
    allowed = {package, "core", *MAY_IMPORT[package]}
    assert {pair for pair in imports if pair[1] not in allowed} <= EXCEPTIONS


@pytest.mark.parametrize("name", pnlab.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(pnlab, name).__doc__
    manual = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert f"`{name}" in manual or f"`pnlab.{name}`" in manual


def test_importing_the_package_loads_no_numerical_library():
    assert modules_loaded_by("import pnlab, pnlab.sim").isdisjoint({"numpy", *HEAVY})


def test_approx_has_no_hidden_absolute_tolerance():
    assert pytest.approx(1e-15, rel=0.1) != 2e-15
    assert pytest.approx([1e-15]) != [2e-15]
    assert pytest.approx(1e-15) == 1.0000001e-15
    assert pytest.approx(0, abs=1e-14) == 2e-15


def test_help_loads_no_numerical_library():
    loaded = modules_loaded_by("from pnlab.cli import main; main(['--help'])")
    assert loaded.isdisjoint({"numpy", "rich", *HEAVY})


def test_an_iv_fit_as_json_loads_no_heavy_library(tmp_path):
    rows = [f"{step / 50},{1e-12 * 2.0**step:.4g}" for step in range(1, 30)]
    (tmp_path / "d.csv").write_text("\n".join(["V (V),I (A)", *rows]), encoding="utf-8")
    arguments = ["extract", "iv", str(tmp_path / "d.csv"), "--json"]
    assert modules_loaded_by(f"from pnlab.cli import main; main({arguments})").isdisjoint(HEAVY)
