"""1000 draws for the world at 0.1 degree, beside NumPy drawing as many normal numbers.

EmisGrid is timed as a user runs it: through Processing, from the files to the five maps and the
report, with the PKU preset, so that every cell has spatial error. NumPy only draws, on one thread.
"""

from __future__ import annotations

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from harness import check, isolated, peak_mib, serve, show, start_qgis
from inputs import SAMPLE, population

DRAWS = 1000


def simulated(proxy: str, threads: str, cancel_at: float = 101) -> dict[str, Any]:
    os.environ["EMISGRID_THREADS"] = threads
    start_qgis()
    import processing
    from qgis.core import QgsProcessingFeedback

    feedback, times = QgsProcessingFeedback(), [time.perf_counter()]

    def moved(percent: float) -> None:
        times.append(time.perf_counter())
        if percent >= cancel_at:
            feedback.cancel()

    feedback.progressChanged.connect(moved)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "uncertainty.tif"
        job = {"TOTALS": str(SAMPLE / "electricity_co2.csv"), "PROXY": proxy, "CELL_SIZE": 0.1}
        job |= {"EXTENT": "-180,180,-90,90", "PRESET": "pku", "DRAWS": DRAWS}
        job |= {"OUTPUT": str(output), "HTML": str(output.with_suffix(".html"))}
        processing.run("emisgrid:uncertainty", job, feedback=feedback)
        end = time.perf_counter()
        found = {"seconds": end - times[0], "mib": peak_mib(), "after": end - times[-1]}
        found |= {"pause": float(np.diff(times).max()), "files": any(Path(folder).iterdir())}
        if output.exists():
            with rasterio.open(output) as maps:
                r90 = maps.read(4)
            found |= {"cells": int(np.count_nonzero(r90)), "r90": float(r90.sum())}
    return found


def drawing_seconds(cells: int) -> float:
    generator, buffer = np.random.default_rng(0), np.empty((100, DRAWS))
    start = time.perf_counter()
    for _ in range(cells // len(buffer)):
        generator.standard_normal(out=buffer)
    return time.perf_counter() - start


def main() -> None:
    proxy = population(6)
    runs = {
        "one thread": isolated(simulated, proxy, "1"),
        "all cores": isolated(simulated, proxy, ""),
    }
    one, every = runs.values()
    check(one["r90"] == every["r90"], "the number of threads changed the result")
    peer = drawing_seconds(one["cells"])
    print(f"{DRAWS} draws for each of {one['cells']:,} cells")
    for name, run in runs.items():
        remark = (
            f"{run['mib']:.0f} MiB (target: 2048), longest pause in progress {run['pause']:.1f} s"
        )
        show(f"Monte Carlo, {name}", run["seconds"], "NumPy", peer, "4 x its time", remark)
    stopped = isolated(simulated, proxy, "", 40)
    check(not stopped["files"], "cancelling left a file")
    print(f"Cancelled at 40 %, it stops in {stopped['after']:.2f} s and leaves no file")


if __name__ == "__main__":
    serve(main)
