"""One VTU file for each snapshot. All ranks write their parts of it side by side."""

import base64
import contextlib
import fcntl
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import dolfinx
import numpy as np

from ..mesh.building import dof_nodes
from ..mesh.periodic import leaders_of
from ..runtime import lifetime, parallel
from ..storage import files

_VTK_CELL_TYPES = {2: 3, 3: 5, 4: 10}  # by the number of corners
_VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}

type _Sections = dict[str, dict[str, np.ndarray]]  # this rank's rows, by XML element and name
type _Part = tuple[int, bytes]  # a place in the file, and what goes there


def write_snapshot(
    path: Path,
    phi: dolfinx.fem.Function,
    cell_data: Mapping[str, np.ndarray] = {},
    pairs: np.ndarray | None = None,
) -> None:
    """Every vertex and every cell appears once, periodic images included. Collective.

    Args:
        path: The file. It appears whole, or not at all.
        phi: A P1 function. Its name is that of the point field.
        cell_data: Integers for each cell that this rank owns, under the same names on all ranks.
        pairs: Rows of (follower, leader) input vertex numbers, sorted, the same on all ranks.
            If there are any, the point field `unknown` holds the number of each point's leader.
    """
    comm = lifetime.comm_of(phi.function_space.mesh)
    with parallel.together(comm):
        sections = _sections(phi, cell_data, pairs)
    _write(comm, path, _layout(comm, sections, phi.name))


def _sections(
    phi: dolfinx.fem.Function, cell_data: Mapping[str, np.ndarray], pairs: np.ndarray | None
) -> _Sections:
    mesh, dofmap = phi.function_space.mesh, phi.function_space.dofmap
    vertices, cells = dofmap.index_map, mesh.topology.index_map(mesh.topology.dim)
    corners = mesh.topology.dim + 1
    index = np.int32 if cells.size_global * corners < 2**31 else np.int64
    numbers = np.concatenate([np.arange(*vertices.local_range), vertices.ghosts]).astype(index)
    owned = dof_nodes(phi.function_space)[: vertices.size_local]

    point_data = {phi.name: phi.x.array[: vertices.size_local]}
    if pairs is not None and len(pairs):
        point_data["unknown"] = leaders_of(mesh.geometry.input_global_indices[owned], pairs)
    for name, values in cell_data.items():
        if values.shape != (cells.size_local,) or (values.size and values.dtype.kind not in "biu"):
            raise ValueError(f"the cell data '{name}' needs one integer for each owned cell")
    return {
        "PointData": point_data,
        "CellData": {name: cell_data[name].astype(np.int64) for name in sorted(cell_data)},
        "Points": {"points": mesh.geometry.x[owned]},
        "Cells": {
            "connectivity": numbers[dofmap.list[: cells.size_local]].ravel(),
            "offsets": corners * (np.arange(*cells.local_range, dtype=index) + 1),
            "types": np.full(cells.size_local, _VTK_CELL_TYPES[corners], np.uint8),
        },
    }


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
