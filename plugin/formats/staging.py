"""All of a run's files appear together at its end, or none does."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

from ..core.errors import EmisGridError

# What GDAL, SQLite and QGIS keep beside a file, and would misapply to a new file of that name.
_STALE = (".aux.xml", ".ovr", "-wal", "-shm")


class Staging:
    """Files are written in a hidden folder beside their destination and moved there on success."""

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self.inputs = list(inputs)
        """Files that no output may replace."""
        self._folders: dict[Path, Path] = {}

    def reserve(self, destination: Path) -> Path:
        """Where to write a file for now. Call it early: it shows that the place can be written."""
        destination = destination.resolve()
        if destination in self._folders:
            raise EmisGridError(f"Two outputs are both '{destination}'. Give each its own file.")
        if destination.is_dir():
            raise EmisGridError(f"The output '{destination}' is a folder. Give a file name.")
        self._spare_inputs(destination)
        with writing(destination):
            destination.parent.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=".emisgrid-partial-", dir=destination.parent))
        self._folders[destination] = folder
        return folder / destination.name

    def _spare_inputs(self, output: Path) -> None:
        if output.exists() and any(p.exists() and p.samefile(output) for p in self.inputs):
            raise EmisGridError(f"The output '{output}' is also an input. Choose another name.")

    def __enter__(self) -> Staging:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                self._publish()
        finally:
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)

    def _publish(self) -> None:
        """Old files are set aside first, so that a locked one can put everything back."""
        moved: list[tuple[Path, Path]] = []

        def move(source: Path, target: Path) -> None:
            source.replace(target)
            moved.append((source, target))

        try:
            for destination, folder in self._folders.items():
                with writing(destination):
                    made = list(folder.iterdir())
                    aside = Path(tempfile.mkdtemp(dir=folder))
                    names = {file.name for file in made}
                    for name in names:  # a format may write further files beside its own
                        self._spare_inputs(destination.parent / name)
                    for name in names | {name + end for name in names for end in _STALE}:
                        if (destination.parent / name).is_file():
                            move(destination.parent / name, aside / name)
                    for file in made:
                        move(file, destination.parent / file.name)
        except BaseException:
            for source, target in reversed(moved):
                target.replace(source)
            raise


def final_path(path: Path) -> Path:
    """Where a file that may be staged will end up."""
    staged = path.parent.name.startswith(".emisgrid-partial-")
    return path.parent.parent / path.name if staged else path


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Word a failure to write a file for the user."""
    try:
        yield
    except OSError as error:
        shown = final_path(path)
        cause = (
            os.strerror(error.errno) if error.errno else str(error).replace(str(path), path.name)
        )
        raise EmisGridError(
            f"'{shown}' cannot be written: {cause.rstrip('.')}. Check that the disk has room, that "
            "you may write in that folder, and that no program or layer holds the file open."
        ) from None
