"""What the plugin adds to the start of QGIS, beside what Processing itself takes."""

from __future__ import annotations

import sys
import time

from harness import ROOT, best, check, isolated, serve, show, start_qgis


def load() -> tuple[float, float]:
    """Seconds for the plugin's first load in a new process, and for QGIS with Processing."""
    start = time.perf_counter()
    start_qgis(plugin=False)
    host = time.perf_counter() - start
    sys.path.append(str(ROOT / "tests" / "support"))
    from docking import Desktop

    class Empty(Desktop):
        def load(self) -> None:
            """Not yet."""

    window, before = Empty(), set(sys.modules)
    seconds = best(lambda: Desktop.load(window), 1)[0]
    heavy = {"shapely", "pyproj", "rasterio", "netCDF4"} & (set(sys.modules) - before)
    check(not heavy, f"loading imported {heavy}")
    window.quit()
    return seconds, host


def main() -> None:
    seconds, host = min(isolated(load) for _ in range(5))
    show("Loading the plugin", seconds, "starting QGIS", host, "under 0.05 s")


if __name__ == "__main__":
    serve(main)
