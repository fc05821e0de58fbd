"""Print the table of memory in docs/files.md. It needs Linux.

Each job runs on simulated data in a process of its own, whose address space is capped at 1 GB.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 2_400_000
CHILD = """
import contextlib, io, re, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
import numpy as np, qrwidgets as qr, qrwidgets.cli
started, outcome = time.process_time(), ""
try:
    with contextlib.redirect_stdout(io.StringIO()):
        exec(sys.argv[1])
except qr.DataError:
    outcome = ": refused"
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
print(f"{outcome} | {time.process_time() - started:.1f} s | {peak:.0f} MB |")
"""
JOBS = {
    "Importing qrwidgets": "pass",
    "`read_table`, 2.4 million rows by 2 (19 MB)": "qr.read_table('shots.csv')",
    "The same, then `qr.quantal`": "qr.quantal('result ~ velocity', qr.read_table('shots.csv'))",
    "`qrwidgets fit` on that file": "qrwidgets.cli.main(['fit', 'shots.csv'])",
    "`read_table`, the same rows quoted, with decimal commas and a footer": "qr.read_table('quoted.csv')",
    "`read_table`, 2.5 million rows by 2, and a header": "qr.read_table('past.csv')",
    "Logistic fit and `confint()`, 5,000 rows, a factor of 50 levels": (
        "qr.glm('y ~ x + g', qr.read_table('50.csv'), 'binomial').confint()"
    ),
    "The same with 200 levels": "qr.glm('y ~ x + g', qr.read_table('200.csv'), 'binomial').confint()",
}


def write_files(folder):
    rng = np.random.default_rng(0)
    x = rng.normal(700, 30, 2_500_000).round(1)
    shots = [f"{v},{int(y)}\n" for v, y in zip(x.tolist(), rng.logistic(700, 15, len(x)) < x, strict=True)]
    (folder / "past.csv").write_text("velocity,result\n" + "".join(shots))
    rows = "velocity,result\n" + "".join(shots[:ROWS])
    (folder / "shots.csv").write_text(rows)
    quoted = rows.replace(",", '","').replace(".", ",").replace("\n", '"\n"')
    (folder / "quoted.csv").write_text(f'"{quoted}Tested by JS"\n')
    for levels in (50, 200):
        g, x = rng.integers(levels, size=5000), rng.normal(size=5000)
        y = rng.logistic(size=5000) < 0.5 * x + rng.normal(0, 0.4, levels)[g]
        lines = (f"{int(a)},{b:.4f},g{c}\n" for a, b, c in zip(y, x, g, strict=True))
        (folder / f"{levels}.csv").write_text("y,x,g\n" + "".join(lines))


def main():
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # each thread reserves address space of its own
    print("| Job | Processor time | Peak of the process |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for job, code in JOBS.items():
            print(f"| {job}", end="", flush=True)
            subprocess.run([sys.executable, "-c", CHILD, code], cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    main()
