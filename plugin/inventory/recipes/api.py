"""`emisgrid.build` and `emisgrid.run`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...core.errors import Cancelled, EmisGridError
from ...core.progress import Progress, silent, stage, watching
from ..engine import Engine
from ..inventory import Inventory
from .plan import make_plan
from .running import PathLike, engine_for, load_recipe, naming, run_to_files


@contextmanager
def _watched(progress: Progress | None) -> Iterator[Progress]:
    """Let deep loops call the user's callback too, and pass on what it raises unchanged."""
    if progress is None:
        yield silent
        return
    reached, raised = 0.0, list[Exception]()

    def report(fraction: float) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        try:
            progress(reached)
        except Exception as error:  # a reader or writer would take it for a failure of its own
            raised.append(error)
            raise Cancelled from None

    try:
        with watching(lambda: report(0)):
            yield report
    except EmisGridError:
        if raised:
            raise raised[0] from None
        raise


def build(
    recipe: PathLike | Mapping[str, Any], *, progress: Progress | None = None, cache: bool = True
) -> Inventory:
    """The inventory of a recipe, in memory. Nothing is written."""
    loaded = load_recipe(recipe)
    with _watched(progress) as report, naming(recipe):
        plan = make_plan(loaded, stage(report, 0, 0.2))
        return plan.build(stage(report, 0.2, 1), Engine(cache))


def run(
    recipe: PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    report: PathLike | None = None,
    html: PathLike | None = None,
    progress: Progress | None = None,
    cache: bool = True,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Inventory:
    """Run a recipe and write its files. A path given here replaces the recipe's."""
    loaded = load_recipe(recipe)
    with _watched(progress) as whole, engine_for(scheduler, workers, cache) as engine:

        def steps(title: str, start: float, end: float) -> Progress:
            return stage(whole, start, end)

        return run_to_files(loaded, output, report, html, steps, engine)[0]
