"""Time and peak memory of a spheroid: new, cached, and by a direct sweep on the same mesh.

python -m studies.benchmarks.eddy_currents [LENGTH/DIAMETER]...

Each case runs in a process of its own, on one thread. Times are processor times.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

import emilab as em
from emilab.targets.eddy.reduction import system_for

SWEEP = em.Frequencies.logarithmic(1, 1e4, 81)


def by_poles(body):
    return body.principal(SWEEP)[:2]


def direct(body):
    section = body.section
    systems = (system_for(section, section.level(SWEEP.shortest_time), order, False)[0] for order in (0, 1))
    shifts = 2j * np.pi * SWEEP.hertz * section.time
    return section.size**3 * np.array([[system.direct(s)[0, 0] for s in shifts] for system in systems])


def measured(method, aspect):
    """The spectrum, the seconds, and the process's peak in MB."""
    body = em.Spheroid(0.08, 0.08 * aspect, em.Material(5e6, 80))
    import_module("h5py")
    with threadpool_limits(1):
        start = time.process_time()
        spectrum = method(body)
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return spectrum, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EMILAB_CACHE"] = folder
        for aspect in map(float, sys.argv[1:] or (4, 20, 0.05)):
            spectra = []
            for name, method in (("new", by_poles), ("cached", by_poles), ("direct", direct)):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    spectrum, seconds, peak = pool.submit(measured, method, aspect).result()
                spectra.append(spectrum)
                print(f"{aspect:5g} {name:7}{seconds:8.3f} s {peak:6.0f} MB", flush=True)
            print(f"      poles and direct differ by {abs(spectra[0] / spectra[2] - 1).max():.1e}")
