import pytest

from pnlab.cli import main
from pnlab.core.errors import InputError
from pnlab.ui.workspace import Workspace


@pytest.mark.parametrize("name", ["../../bench.toml", "/x/driver.py", "..", "", "C:\\a.csv", "\0"])
def test_an_upload_stays_in_a_new_folder_of_its_own(name, tmp_path):
    path = Workspace(None, main, tmp_path).new_path(name)
    assert path.resolve().parent.parent == tmp_path.resolve()
    assert list(path.parent.iterdir()) == []


def test_a_bench_that_has_stopped_being_simulated_is_not_started(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text('visa_library = "@pnlab"', encoding="utf-8")
    workspace = Workspace(bench, main, tmp_path)
    bench.write_text('visa_library = "@py"', encoding="utf-8")  # it names no instrument
    with pytest.raises(InputError, match="changed between simulated and real"):
        workspace.start({"kind": "iv"})
    assert workspace.run is None
