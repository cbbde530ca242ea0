"""One VTU file for each snapshot. All ranks write their parts of it side by side."""

import contextlib
import fcntl
import os
import sys
from pathlib import Path

import dolfinx
import numpy as np

from .. import parallel
from ..operators.operators import Operators
from . import files

_VTK_CELL_TYPES = {1: 3, 2: 5, 3: 10}


class SnapshotWriter:
    """Every vertex and every cell appears once, periodic images included."""

    def __init__(self, operators: Operators, phi: dolfinx.fem.Function) -> None:
        self._comm, self._operators, self._phi = operators.comm, operators, phi

    def write(self, path: Path) -> None:
        """Collective."""
        head, parts, tail_offset = self._layout()
        tail = b"\n</AppendedData>\n</VTKFile>\n"
        draft = files.partial(path)

        def create() -> None:
            path.parent.mkdir(exist_ok=True)
            draft.write_bytes(b"")

        if self._comm.rank == 0:
            parts += [(0, head), (tail_offset, tail)]
        try:
            with parallel.together(self._comm), files.writing(path):
                if self._comm.rank == 0:
                    create()
            with parallel.together(self._comm), files.writing(path), files.opened(draft) as file:
                for offset, data in parts:
                    if len(data) and self._comm.size > 1:
                        with contextlib.suppress(OSError):  # NFS needs it; others may lack it
                            fcntl.lockf(file, fcntl.LOCK_EX, len(data), offset)
                    files.write_at(file, data, offset)
                os.fsync(file)
            with parallel.together(self._comm), files.writing(path):
                if self._comm.rank == 0:
                    files.publish(path)
        finally:
            if self._comm.rank == 0:
                with contextlib.suppress(OSError):
                    draft.unlink()

    def _layout(self) -> tuple[bytes, list[tuple[int, bytes | memoryview]], int]:
        """The XML, this rank's bytes with their places in the file, and where the data ends."""
        mesh, dofmap = self._operators.domain.mesh, self._operators.space.dofmap
        vertices, cells = dofmap.index_map, mesh.topology.index_map(mesh.topology.dim)
        corners = mesh.topology.dim + 1
        index = np.int32 if cells.size_global * corners < 2**31 else np.int64
        numbers = np.concatenate([np.arange(*vertices.local_range), vertices.ghosts]).astype(index)
        owned = self._operators.numbering.nodes[: vertices.size_local]
        arrays = {
            "phi": (vertices, self._phi.x.array[: vertices.size_local]),
            "points": (vertices, mesh.geometry.x[owned]),
            "connectivity": (cells, numbers[dofmap.list[: cells.size_local]]),
            "offsets": (cells, corners * (np.arange(*cells.local_range, dtype=index) + 1)),
            "types": (cells, np.full(cells.size_local, _VTK_CELL_TYPES[corners - 1], np.uint8)),
        }
        tags, parts, offset = {}, [], 0
        for name, (index_map, values) in arrays.items():
            width = values.itemsize * int(np.prod(values.shape[1:]))
            kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind]
            components = ' NumberOfComponents="3"' if name == "points" else ""
            tags[name] = (
                f'<DataArray type="{kind}{8 * values.itemsize}" Name="{name}"{components} '
                f'format="appended" offset="{offset}"/>'
            )
            size = width * index_map.size_global
            if self._comm.rank == 0:
                parts.append((offset, memoryview(size.to_bytes(8, sys.byteorder))))
            parts.append(
                (offset + 8 + width * index_map.local_range[0], values.ravel().view(np.uint8).data)
            )
            offset += 8 + size
        head = (
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{vertices.size_global}" '
            f'NumberOfCells="{cells.size_global}">\n'
            f'<PointData Scalars="phi">{tags["phi"]}</PointData>\n'
            f"<Points>{tags['points']}</Points>\n"
            f"<Cells>\n{tags['connectivity']}\n{tags['offsets']}\n{tags['types']}\n</Cells>\n"
            '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
        ).encode()
        return head, [(len(head) + place, data) for place, data in parts], len(head) + offset
