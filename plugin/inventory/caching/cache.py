"""Matrices that took long, kept on disk under a digest of all that they depend on.

A file is named `OUTLINE-KEY.matrix`. The outline costs nothing to work out. The key takes a
reading of every input, so it waits until a file with that outline is there or is to be written.
"""

from __future__ import annotations

import os
import re
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Callable

from ...core.notes import Note
from ...core.parallel import thread_count
from ...core.progress import Progress, stage
from ...core.spreading.matrix import Blocks, Matrix
from ...formats.matrix_file import read_matrix, stored_size, write_matrix
from . import settings as cache_settings
from .fingerprints import CODE, Stamp, content, digest, libraries

LEAST_SECONDS = 1.0
"""A matrix that is built faster is not kept."""
LEAST_GAIN = 3.0
"""Nor is one that would not come back this many times faster."""

_BYTES_A_SECOND = 6e8  # what a thread reads and checks
_TICK = 2.0  # seconds: the coarsest clock of a file system
_MOST_FRESH_BYTES = 2e8
_ABANDONED = 3600  # seconds after which a partial file has no writer
_OURS = re.compile(r"[0-9a-f]{16}-[0-9a-f]{64}\.(matrix|\w+\.partial)")


class Watch:
    """The files of a proxy, from before they are first read."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files = files
        self.stamps = self._now()
        self.size = sum(stamp.size for stamp in self.stamps or ())
        self.fresh = any(abs(time.time() - s.changed) < _TICK for s in self.stamps or ())
        """Whether a further change could leave the same time on a file."""

    def _now(self) -> list[Stamp] | None:
        try:
            return [Stamp.of(file) for file in self._files]
        except OSError:
            return None

    def untouched(self) -> bool:
        return self.stamps is not None and self._now() == self.stamps


@dataclass(frozen=True)
class MatrixRequest:
    """A matrix that is wanted."""

    blocks: Blocks
    """With none built yet."""
    label: str
    proxy: Callable[[], Any]
    """Gives all that the proxy depends on besides its files."""
    files: Watch

    def outline(self) -> str:
        regions, grid = self.blocks.regions, self.blocks.grid
        return digest(CODE, grid, len(regions), len(regions.edges), self.label, self.files.size)[
            :16
        ]

    def key(self, progress: Progress) -> str:
        regions = replace(self.blocks.regions, attributes={}, of_feature=())
        files = content(self.files.stamps or (), progress)
        return digest(CODE, libraries(), regions, self.blocks.grid, self.proxy(), files)


@dataclass(frozen=True)
class Cache:
    """No failure here stops a run. Files appear by renaming, so several runs may share it."""

    folder: Path
    limit: int

    @staticmethod
    def of_user() -> Cache | None:
        """None if it is switched off."""
        limit, folder = cache_settings.limit(), cache_settings.folder()
        return Cache(folder, limit) if limit and folder else None

    def matrix(
        self, request: MatrixRequest, build: Callable[[Progress], Matrix], progress: Progress
    ) -> Matrix:
        outline, key, files = request.outline(), "", request.files
        notes: tuple[Note, ...] = ()
        with suppress(OSError):
            known = any(self.folder.glob(f"{outline}-*.matrix"))
            if known or (files.fresh and files.size < _MOST_FRESH_BYTES):
                key = request.key(stage(progress, 0, 0))
        path = self.folder / f"{outline}-{key}.matrix"
        try:
            if key and files.untouched():
                return self._reuse(path, key, request)
        except OSError:
            pass
        except ValueError:
            text = f"The cached matrix ({request.label}) was damaged, so it was built again."
            notes = (Note(text, warning=False),)
            with suppress(OSError):
                path.unlink()
        start = time.perf_counter()
        matrix = build(progress)
        with suppress(OSError):
            self._keep(request, key, matrix, time.perf_counter() - start, stage(progress, 1, 1))
        return replace(matrix, notes=matrix.notes + notes)

    def _reuse(self, path: Path, key: str, request: MatrixRequest) -> Matrix:
        matrix = read_matrix(path, key, request.blocks)
        with suppress(OSError):
            os.utime(path)
        text = f"The matrix ({request.label}) was reused from the cache: its inputs are unchanged."
        return replace(matrix, notes=(*matrix.notes, Note(text, warning=False)))

    def _keep(
        self,
        request: MatrixRequest,
        before: str,
        matrix: Matrix,
        seconds: float,
        progress: Progress,
    ) -> None:
        """`before` is the key, if it was worked out before the matrix was built."""
        blocks, files = matrix.entries, request.files
        if seconds < LEAST_SECONDS or not isinstance(blocks, Blocks):
            return
        size = stored_size(matrix, blocks)
        lookup = (size + files.size / thread_count()) / _BYTES_A_SECOND
        if size > self.limit or seconds < LEAST_GAIN * lookup or (files.fresh and not before):
            return
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        key = before if before and not files.fresh else request.key(progress)
        if before not in ("", key) or not files.untouched():
            return
        name = f"{request.outline()}-{key}"
        handle, partial = tempfile.mkstemp(".partial", f"{name}.", self.folder)
        try:
            with os.fdopen(handle, "wb") as file:
                self._evict(self.limit - size)
                write_matrix(file, key, matrix, blocks, progress)
            Path(partial).replace(self.folder / f"{name}.matrix")
        finally:
            Path(partial).unlink(missing_ok=True)
        self._evict(self.limit)

    def _evict(self, room: int) -> None:
        """Delete those that were used longest ago. Files of other names are never touched."""
        stamps = []
        for path in self.folder.iterdir():
            with suppress(OSError):
                stamps += [Stamp.of(path)] if _OURS.fullmatch(path.name) else []
        for stamp in sorted(stamps, key=lambda stamp: -stamp.modified):
            if stamp.path.suffix == ".partial":
                unwanted = time.time() - stamp.modified > _ABANDONED
            else:
                room -= stamp.size
                unwanted = room < 0
            if unwanted:
                with suppress(OSError):
                    stamp.path.unlink()
