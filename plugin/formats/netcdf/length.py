"""How long a classic NetCDF file must be. The library gives zeros for what a cut one lacks."""

from __future__ import annotations

import math
from pathlib import Path
from typing import IO

from ...core.errors import EmisGridError

_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def _promised(file: IO[bytes], version: int) -> int:
    """Where the last value ends, by a header that the library has accepted."""
    width = 8 if version == 5 else 4

    def number(size: int = width) -> int:
        found = file.read(size)
        if len(found) < size:
            raise EOFError
        return int.from_bytes(found, "big")

    def entries() -> range:
        number(4)
        return range(number())

    def skip(item_bytes: int = 1) -> None:
        file.seek(_padded(number() * item_bytes), 1)

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_TYPE_BYTES[number(4)])

    records, lengths, ends, in_records = number(), [], [0], []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()
        end = number(4 if version == 1 else 8) + size
        if 0 in shape:
            in_records.append((end, size))
        else:
            ends.append(end)
    if in_records and 0 < records < 256**width - 1:  # all ones: written as a stream, and not known
        sizes = [size for _, size in in_records]
        record = sum(map(_padded, sizes)) if len(sizes) > 1 else sizes[0]
        ends.append(max(in_records)[0] + (records - 1) * record)
    return max(ends)


def check_length(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
        try:
            least = _promised(file, magic[3]) if magic.startswith(b"CDF") else 0
            where = f"but its header promises {least:,}"
        except (EOFError, IndexError):
            least, where = size + 1, "inside its header"
    if size < least:
        raise EmisGridError(
            f"'{path.name}' ends at byte {size:,}, {where}. It is truncated: fetch or write it "
            "again."
        )
