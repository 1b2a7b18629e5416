"""What the benchmarks share: timing, a process for each case, and the printed table."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Callable

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tools"))
os.environ["EMISGRID_CACHE_MB"] = "0"  # a kept matrix would time the disk, not the method

from headless import load_package, start_qgis  # noqa: E402

__all__ = ["best", "check", "isolated", "peak_mib", "serve", "show", "start_qgis"]
load_package()


def best(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of some runs in seconds, and the result."""
    times, result = [], None
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_mib() -> float:
    """This process's largest resident size. `getrusage` would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function of a benchmark script in a new process; that script must call `serve`."""
    script = sys.modules[function.__module__].__file__
    request = json.dumps([function.__name__, *arguments], default=str)
    done = subprocess.run(
        [sys.executable, str(script), "--case", request], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def serve(main: Callable[[], None]) -> None:
    """Run a script's `main`, or the one function that `isolated` asks for."""
    if sys.argv[1:2] != ["--case"]:
        main()
        return
    name, *arguments = json.loads(sys.argv[2])
    print(json.dumps(main.__globals__[name](*arguments)))


def show(
    work: str, ours: float, peer: str, theirs: float, target: str = "", remark: str = ""
) -> None:
    ratio = (
        f"{theirs / ours:.1f} x faster" if theirs > 2 * ours else f"{ours / theirs:.2f} x its time"
    )
    goal = f"(target: {target})" if target else ""
    print(
        f"{work:<44}{ours:8.3f} s | {peer} {theirs:.2f} s | {ratio} {goal} {remark}".rstrip(),
        flush=True,
    )


def check(agrees: bool, what: str) -> None:
    if not agrees:
        raise SystemExit(f"The results disagree: {what}")
