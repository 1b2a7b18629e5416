"""Runs the benchmarks, each in its own process: all of them, or those named as arguments."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main() -> None:
    scripts = {
        path.stem: path
        for path in sorted(HERE.glob("*.py"))
        if path.stem != "run" and "\ndef main(" in path.read_text(encoding="utf-8")
    }
    wanted = sys.argv[1:] or list(scripts)
    if not set(wanted) <= set(scripts):
        raise SystemExit(f"Choose from: {' '.join(scripts)}")
    failed = []
    for name in wanted:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, scripts[name]]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
