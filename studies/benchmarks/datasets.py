"""Time and peak memory of writing the `benchmark` data set, for several counts.

    python -m studies.benchmarks.datasets 10000 100000

Each count is one `emilab run`, in a process of its own and a temporary folder that is then removed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measure(count: int, options: argparse.Namespace) -> tuple[float, float, float, float]:
    """Wall and CPU seconds, the peak resident MB of the largest process, and the file's MB."""
    with tempfile.TemporaryDirectory(prefix="ds-benchmark-", dir=options.folder) as folder:
        command = [sys.executable, "-m", "emilab", "run", "benchmark", "--out", folder]
        command += ["--workers", str(options.workers), "--set", f"study.count={count}"]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"the run of {count:,} soundings failed")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        size = Path(folder, "dataset.h5").stat().st_size
        return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak / 1e6, size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=int, nargs="+")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--folder", help="where the temporary files go; a sounding takes 50 kB")
    options = parser.parse_args()
    print("| soundings | wall (s) | CPU (s) | CPU a sounding (ms) | peak memory (MB) | file (MB) |")
    print("| --- " * 6 + "|")
    for count in options.counts:
        wall, cpu, peak, size = measure(count, options)
        cells = f"{wall:.1f} | {cpu:.1f} | {1000 * cpu / count:.2f} | {peak:.0f} | {size:,.0f}"
        print(f"| {count:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
