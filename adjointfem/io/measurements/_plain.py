"""The quick way through a table of nothing but plain numbers, as loggers write."""

import io

import numpy as np

from ..._arrays import Array
from ._table import Table


def read_plain(table: Table, mark: str) -> Array | None:
    """All columns, with a row for each line. None if anything calls for a closer look."""
    rows, width = table.rows, len(table.header.cells)
    body = b"".join(rows.content.split(b"\n", rows.lines_above)[rows.lines_above :]).rstrip(b"\n")
    allowed = f"0123456789+-eE NnAa\n{mark}{rows.delimiter}".encode()
    if not rows.first() or mark == rows.delimiter or body.translate(None, allowed):
        return None
    if not all(table.header.cells) or b"+n" in body or b"+N" in body:
        return None
    body = body.translate(bytes.maketrans(f"{mark}{rows.delimiter}".encode(), b".,")) + b"\n"
    for empty in (b",,", b",,", b",\n", b"\n,"):  # twice, as those in a row overlap
        body = body.replace(empty, empty[:1] + b"nan" + empty[1:])
    try:
        numbers: Array = np.loadtxt(io.BytesIO(body), delimiter=",", ndmin=2)
    except ValueError:
        return None
    is_whole = numbers.shape == (body.count(b"\n"), width)
    has_odd_rows = np.isinf(numbers).any() or np.isnan(numbers).all(axis=1).any()
    return numbers if is_whole and not has_odd_rows else None
