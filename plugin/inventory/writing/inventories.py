"""An inventory through any writer."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.progress import Progress, stage
from ...formats.staging import writing
from ..engine import Engine
from ..inventory import Inventory
from .checks import check_written
from .writers import Writer


def write_fields(
    inventory: Inventory,
    writer: Writer,
    path: Path,
    record: Mapping[str, str],
    progress: Progress,
    engine: Engine,
) -> None:
    """Write block by block, and check that each field holds what the balances say."""
    inventory = inventory.sliced()
    written = np.zeros(len(inventory.fields))
    with writing(path), writer.open(path, len(inventory.blocks[0]), record) as write:
        for index, rows, amounts, step in engine.fields(inventory, stage(progress, 0, 0.95)):
            written[index] += amounts.sum()
            write(index, rows, amounts, step)
    check_written(inventory, written, stage(progress, 0.95, 1))
