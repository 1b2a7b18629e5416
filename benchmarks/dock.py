"""The dock on Russia at 0.1 degree: an edit against a new run."""

from __future__ import annotations

import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, Callable

from harness import ROOT, best, check, serve, show, start_qgis

sys.path.append(str(ROOT / "tests" / "support"))
REPEATS = 9


def timed(desktop: Any, action: Callable[[int], None]) -> tuple[float, float, float]:
    """From the input to a repainted table and map: median, longest, and mean processor time."""
    desktop.settle()  # the first drawing of a view is no part of an edit
    times, used = [], time.process_time()
    for number in range(REPEATS):
        before = desktop.document.edits
        start = time.perf_counter()
        action(number)
        desktop.table.viewport().repaint()
        desktop.canvas.viewport().repaint()
        times.append(time.perf_counter() - start)
        check(desktop.document.edits is not before, f"the edit was refused: {desktop.message}")
    return statistics.median(times), max(times), (time.process_time() - used) / REPEATS


def editing(desktop: Any, folder: Path) -> None:
    import numpy as np
    from docking import CONTROL, Key
    from qgis.PyQt.QtWidgets import QApplication
    from running import Map

    desktop.trigger("example_world")
    desktop.choose(cell_size="0.1", proxy="None: spread by area")
    desktop.enter(desktop.page.regions, "Russia")
    built = desktop.document.built
    print(f"Russia: {len(desktop.dock.focus.sheet.cells):,} cells. Grid: {built.main.live.grid}.")

    def enter(number: int) -> None:
        desktop.type(str(number + 2))

    def paste(number: int) -> None:
        QApplication.clipboard().setText(blocks[number])
        desktop.press(Key.Key_V, CONTROL)

    random = np.random.default_rng(1).integers(1, 999, (REPEATS, 50, 50))
    blocks = ["\n".join("\t".join(map(str, row)) for row in block) for block in random]
    desktop.cell(90.05, 65.05)
    found = {"type a weight": timed(desktop, enter), "paste 50 x 50 cells": timed(desktop, paste)}
    desktop.click("brush")
    desktop.page.width_box.setValue(15)
    found["a dab of the brush"] = timed(desktop, lambda n: desktop.stroke((70 + 3 * n, 60)))
    desktop.press(Key.Key_A, CONTROL)
    found["multiply all cells"] = timed(desktop, lambda _: desktop.click("multiply"))
    found["undo that"] = timed(desktop, lambda _: desktop.click("undo"))
    check(desktop.document.built is built and not desktop.document.busy, "geometry was rebuilt")

    desktop.document.change(output=str(folder / "world.tif"))
    rerun, path = best(desktop.run, 1)
    check(np.allclose(Map(path).values, desktop.preview, rtol=1e-12, atol=0), "preview and run")
    for work, (median, longest, used) in found.items():
        remark = f"longest of {REPEATS}: {longest:.3f} s; processor: {used:.3f} s"
        show(f"Dock, {work}", median, "a new run", rerun, "0.1 s", remark)


def main() -> None:
    start_qgis()
    from docking import Desktop

    desktop = Desktop()
    with tempfile.TemporaryDirectory() as folder:
        editing(desktop, Path(folder))
        desktop.quit()


if __name__ == "__main__":
    serve(main)
