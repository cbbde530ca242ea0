"""What the owners of some unknowns hold, on a rank that needs it. All is collective."""

from mpi4py import MPI

import numpy as np

from ..runtime.parallel import Comm
from .numbering import Numbering
from .ragged import Ragged

_TAG = 417


class Halo:
    """For unknowns that are given by their global numbers, in rising order.

    Attributes:
        asked: For each rank, those of this one's unknowns that it wants.
    """

    def __init__(self, numbering: Numbering, wanted: np.ndarray) -> None:
        self._comm = numbering.comm
        self.asked = [part[0] for part in sent_to_owners(numbering, wanted)]

    def fetch(self, rows: Ragged) -> Ragged:
        """The rows of the wanted unknowns, from the row that each rank has for each of its own."""
        return Ragged.joined(self._comm.alltoall([rows.taken(asked) for asked in self.asked]))


class Exchange:
    """`Halo.fetch` for an array that changes, while its rows keep their lengths.

    `slots` says where each entry of the rows lies in that array, if they are not in order.
    """

    def __init__(
        self, comm: Comm, halo: Halo, rows: Ragged, slots: np.ndarray | None = None
    ) -> None:
        sent = [rows.places(asked) for asked in halo.asked]
        sent = sent if slots is None else [slots[places] for places in sent]
        ends = np.cumsum([0, *comm.alltoall([len(places) for places in sent])])
        self._comm = comm
        self._sent = [(rank, places) for rank, places in enumerate(sent) if len(places)]
        self._received = [
            (k, slice(*ends[k : k + 2])) for k in np.flatnonzero(np.diff(ends)).tolist()
        ]

    def __call__(self, values: np.ndarray, out: np.ndarray) -> None:
        comm, parcels = self._comm, [(rank, values[places]) for rank, places in self._sent]
        requests = [comm.Irecv(out[part], rank, _TAG) for rank, part in self._received]
        requests += [comm.Isend(parcel, rank, _TAG) for rank, parcel in parcels]
        MPI.Request.Waitall(requests)


def sent_to_owners(
    numbering: Numbering, unknowns: np.ndarray, *arrays: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    """From each rank, the local numbers of the unknowns that it named, and its entries for them."""
    comm = numbering.comm
    if comm.size == 1:
        return [(unknowns, *arrays)]
    firsts = np.array(comm.allgather(numbering.first))
    owners = np.searchsorted(firsts, unknowns, side="right") - 1
    parts = np.split(
        np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=comm.size))[:-1]
    )
    return comm.alltoall(
        [
            (unknowns[k] - first, *(a[k] for a in arrays))
            for k, first in zip(parts, firsts, strict=True)
        ]
    )


def collected(numbering: Numbering, unknowns: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """`sent_to_owners`, with what all ranks sent in one array each."""
    parts = sent_to_owners(numbering, unknowns, *arrays)
    return [*map(np.concatenate, zip(*parts, strict=True))]
