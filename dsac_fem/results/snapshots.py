"""One VTU file for each snapshot. All ranks write their parts of it side by side."""

import base64
import contextlib
import fcntl
import os
import sys
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..mesh.piece import Piece
from ..runtime import parallel
from ..storage import files

_VTK_CELL_TYPES = {2: 3, 3: 5, 4: 10}  # by the number of corners
_VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}

type _Sections = dict[str, dict[str, np.ndarray]]  # this rank's rows, by XML element and name
type _Part = tuple[int, bytes]  # a place in the file, and what goes there


def write_snapshot(path: Path, comm: parallel.Comm, piece: Piece) -> None:
    """The file appears whole, or not at all. Collective."""
    count, corners = piece.cells.shape
    first = comm.exscan(count) or 0
    sections = {
        "PointData": piece.point_data,
        "CellData": piece.cell_data,
        "Points": {"points": piece.points},
        "Cells": {
            "connectivity": piece.cells.ravel(),
            "offsets": corners * np.arange(first + 1, first + count + 1, dtype=piece.cells.dtype),
            "types": np.full(count, _VTK_CELL_TYPES[corners], np.uint8),
        },
    }
    _write(comm, path, _layout(comm, sections, next(iter(piece.point_data))))


def _layout(comm: parallel.Comm, sections: _Sections, scalars: str) -> list[_Part]:
    """This rank's parts of the file. Rank 0 has the XML around the data."""
    counts = len(sections["Points"]["points"]), len(sections["Cells"]["types"])
    points, cells = np.sum(comm.allgather(counts), axis=0)
    parts, end = [], 0

    def markup(text: str) -> None:
        nonlocal end
        if comm.rank == 0:
            parts.append((end, text.encode()))
        end += len(text.encode())

    markup(
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">\n'
        f'<UnstructuredGrid>\n<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'
    )
    for element, arrays in sections.items():
        if not arrays:
            continue
        active = f" Scalars={quoteattr(scalars)}" if element == "PointData" else ""
        markup(f"<{element}{active}>\n")
        for name, values in arrays.items():
            components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
            markup(
                f'<DataArray type="{_VTK_KINDS[values.dtype.kind]}{8 * values.itemsize}" '
                f'Name={quoteattr(name)}{components} format="binary">'
            )
            place, text, length = _encode(comm, values.tobytes())
            parts.append((end + place, text))
            end += length
            markup("</DataArray>\n")
        markup(f"</{element}>\n")
    markup("</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
    return parts


def _encode(comm: parallel.Comm, data: bytes) -> tuple[int, bytes, int]:
    """This rank's stretch of one base64 text: its place, its text, and the length of the whole.

    The text holds the size of the data, and then the data of all ranks. Base64 works on groups of
    three bytes. Each rank encodes the groups that start in its data, and borrows up to two bytes
    from the ranks after it to finish the last.
    """
    sizes, heads = zip(*comm.allgather((len(data), data[:2])), strict=True)
    header = sum(sizes).to_bytes(8, sys.byteorder)
    start = len(header) + sum(sizes[: comm.rank])
    stop = start + len(data)
    if comm.rank == 0:
        start, data = 0, header + data
    data += b"".join(heads[comm.rank + 1 :])[: -stop % 3]
    text = base64.b64encode(memoryview(data)[-start % 3 :])
    return _encoded_length(start), text, _encoded_length(len(header) + sum(sizes))


def _encoded_length(size: int) -> int:
    return 4 * ((size + 2) // 3)


def _write(comm: parallel.Comm, path: Path, parts: list[_Part]) -> None:
    draft = files.partial(path)
    try:
        with parallel.together(comm), files.writing(path):
            if comm.rank == 0:
                path.parent.mkdir(exist_ok=True)
                draft.write_bytes(b"")
        with parallel.together(comm), files.writing(path), files.opened(draft) as file:
            for offset, data in parts:
                if data and comm.size > 1:
                    with contextlib.suppress(OSError):  # NFS needs it; others may lack it
                        fcntl.lockf(file, fcntl.LOCK_EX, len(data), offset)
                files.write_at(file, data, offset)
            os.fsync(file)
        with parallel.together(comm), files.writing(path):
            if comm.rank == 0:
                files.publish(path)
    finally:
        if comm.rank == 0:
            with contextlib.suppress(OSError):
                draft.unlink()
