"""Damaged files, given to each reader. Target: none of 20,000 gives a traceback.

python benchmarks/reading_fuzz.py [COUNT] [FOLDER of further samples]...
"""

import io
import random
import shutil
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

import pnlab
from pnlab.core.disk import data_folder
from pnlab.core.kinds import MEASURED
from pnlab.measure.bench_file import load_bench
from pnlab.measure.procedure import load_procedure

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.files.reading.test_indirect_readings import JSON
from tests.files.reading.test_properties import SAMPLES

DEBRIS = [
    *b', ; " - # * ( [ { ] } : = 0 . K mA nan inf 1e999 1e-999 null true'.split(),
    *(b"\n", b"\t", b"\x1b[2J", b"\0", b"\xff"),
    *(b" ", b"\n\n", b"\nT = 300 K\n", b"9" * 400, b"[" * 2000, b"1/C^2", "µ²°".encode()),
]
OPTIONS = {
    "kind": [None, None, *MEASURED],
    "columns": [None] * 6 + ["1,2", "2,1", "1,2,3", "V,I", "3"],
    "units": [None] * 6 + ["V,mA", "V,pF", "C", "V,ohm,deg", "mA/cm2"],
    "shunt": [None] * 9 + [100],
}


def damaged(content, draw):
    if content.startswith(b"PK") and draw.random() < 0.8:
        with (
            zipfile.ZipFile(io.BytesIO(content)) as old,
            zipfile.ZipFile(new := io.BytesIO(), "w") as book,
        ):
            chosen = draw.choice([name for name in old.namelist() if name.startswith("xl/w")])
            for name in old.namelist():
                book.writestr(
                    name, damaged(old.read(name), draw) if name == chosen else old.read(name)
                )
        return new.getvalue()
    for _ in range(draw.randint(1, 5)):
        at = draw.randrange(len(content) + 1)
        copied = content[(start := draw.randrange(len(content) + 1)) : start + draw.randrange(80)]
        debris = draw.choice([draw.choice(DEBRIS)] * 3 + [b"", copied, draw.randbytes(2)])
        content = content[:at] + debris + content[at + draw.choice([0, 0, 1, 1, 5, 40, 10**6]) :]
    return content


def readers(folder, further):
    """Each reader's name, share of the inputs, function, and samples as (file name, content)."""
    procedures = sorted(data_folder("procedures").glob("*.toml"))
    with pnlab.open_bench() as bench:
        run = pnlab.run(
            data_folder("procedures") / "iv.toml",
            bench,
            folder / "made",
            progress=False,
            analyse=False,
        )
    shutil.copytree(run.path, folder / "run")
    kelvin = np.linspace(80, 320, 25)
    calibration = pnlab.calibrate(kelvin, 1.2 - 2e-3 * kelvin - 3e-7 * kelvin**2)
    curves = [folder / f"curve.{suffix}" for suffix in ("json", "340")]
    for path in curves:
        pnlab.save_calibration(path, calibration)
    tables = [
        *SAMPLES,
        *(text.encode() for text in JSON.values()),
        (run.path / "data.csv").read_bytes(),
    ]
    tables += [
        b"Vd (V),Vr (V)\n0.5,0.1\n0.6,1\n0.7,4\n",
        b"V,1/C^2 (F^-2)\n0,1e21\n-1,2e21\n-2,3e21\n",
    ]
    tables += [
        path.read_bytes()
        for one in further
        for path in sorted(Path(one).iterdir())
        if path.stat().st_size < 30_000
    ]

    def contents(paths, parent=""):
        return [(parent + path.name, path.read_bytes()) for path in paths]

    return [
        ("tables", 14, pnlab.read_all, [("table", content) for content in tables]),
        (
            "runs",
            2,
            pnlab.read_all,
            contents([run.path / "data.csv", run.path / "run.json"], "run/"),
        ),
        ("calibrations", 1, pnlab.load_calibration, contents(curves)),
        (
            "devices",
            1,
            pnlab.load_device,
            contents(sorted(data_folder("sims").glob("diodes/*.toml"))),
        ),
        (
            "benches",
            1,
            load_bench,
            contents(sorted(data_folder("instruments").glob("benches/*.toml"))),
        ),
        ("procedures", 1, load_procedure, contents(procedures)),
    ]


def main(count="20000", *further):
    draw, outcomes, slowest, seen = random.Random(1), Counter(), 0.0, set()
    with tempfile.TemporaryDirectory() as name:
        choices = readers(Path(name), further)
        warnings.simplefilter("error", RuntimeWarning)
        for title, _, reader, samples in draw.choices(
            choices, [c[1] for c in choices], k=int(count)
        ):
            file, original = draw.choice(samples)
            (path := Path(name, file)).write_bytes(content := damaged(original, draw))
            options = {key: draw.choice(OPTIONS[key]) for key in OPTIONS if title == "tables"}
            start = time.process_time()
            try:
                reader(path, **options)
                outcomes[title, "read"] += 1
            except pnlab.PnlabError:
                outcomes[title, "refused"] += 1
            except Exception as error:
                outcomes[title, "TRACEBACK"] += 1
                if (place := str(traceback.extract_tb(error.__traceback__)[-1])) not in seen:
                    seen.add(place)
                    print(
                        options, content[:300], "".join(traceback.format_exception(error, limit=-2))
                    )
            slowest = max(slowest, time.process_time() - start)
            if title == "runs":
                path.write_bytes(original)
    for (title, outcome), number in sorted(outcomes.items()):
        print(f"{title:13}{outcome:10}{number:6}")
    tracebacks = sum(number for (_, outcome), number in outcomes.items() if outcome == "TRACEBACK")
    print(
        f"{tracebacks} tracebacks in {count} inputs (target 0). The slowest took {slowest:.1f} s."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
