"""The checkpoint's container: HDF5 with a format version, and a checksum on everything in it."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

FORMAT = 3  # of the checkpoint, and of the result folder around it
CHECKPOINT = "checkpoint.h5"
PREVIOUS = "checkpoint.previous.h5"
HISTORY = "history.csv"
SUMMARY = "summary.json"
_CHUNK_ROWS = 1 << 16
_TAIL = 0.01  # of the mean order parameter at a node


def encode(state: dict[str, Any], arrays: dict[str, np.ndarray]) -> bytes:
    """The file is built in memory, because HDF5 does not recover from a full disk."""
    import h5py

    buffer = io.BytesIO()
    # Format 1.10 has checksums on its own metadata, and Fletcher32 covers the arrays.
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = FORMAT
        text = np.frombuffer(json.dumps(state).encode(), dtype=np.uint8)
        for name, values in {"state": text, **arrays}.items():
            chunks = (min(len(values), _CHUNK_ROWS), *values.shape[1:]) if values.size else None
            file.create_dataset(name, data=values, chunks=chunks, fletcher32=chunks is not None)
    return buffer.getvalue()


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The state and the arrays, in today's format whatever that of the file."""
    import h5py

    arrays = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item[()]

    try:
        with h5py.File(path, "r", locking=False) as file:
            version = file.attrs["format"]
            require_known_format(version, path)
            file.visititems(collect)
        state = json.loads(arrays.pop("state").tobytes())
        state, arrays = _from_format_1(state, arrays) if version == 1 else (state, arrays)
        has_eta = version == 2 and state["fields"] == ["eta"] and "fields/eta/ids" in arrays
        return _from_format_2(state, arrays) if has_eta else (state, arrays)
    except InputError:
        raise
    except Exception as error:
        remedy = "start again with --overwrite"
        if path.with_name(PREVIOUS).exists():
            remedy = f"copy {PREVIOUS} over it to resume from the one before, or {remedy}"
        raise InputError(f"the checkpoint {path} is damaged ({error}); {remedy}") from None


def space_of(state: dict[str, Any]) -> str:
    """The scheme's `space` in a stored state or summary. One that names none had no choice."""
    return state.get("space", "paper")


def _from_format_1(
    state: dict[str, Any], arrays: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Format 1 had one field, with no name."""
    renamed = {re.sub("^levels/", "fields/phi/", name): values for name, values in arrays.items()}
    return state | {"fields": ["phi"]}, renamed


def _from_format_2(
    state: dict[str, Any], arrays: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Its grains had order parameters η with long tails, which become fractions that add up to 1.

    Their motion and the fingerprint of their start belong to that model, and are dropped.
    """
    own = {name: arrays[f"fields/eta/{name}"] for name in ("ids", "counts", "grains", "0")}
    nodes, eta = np.arange(len(own["counts"])).repeat(own["counts"]), own["0"] + 1e-300
    eta[eta < _TAIL * np.bincount(nodes, eta)[nodes] / own["counts"][nodes]] = 0
    own["0"] = eta / np.bincount(nodes, eta)[nodes]
    arrays = {name: values for name, values in arrays.items() if not name.startswith("fields/")}
    afresh: dict[str, Any] = {
        "fields": ["grains"],
        "taus": [],
        "control": {},
        "previous_energy": None,
    }
    lines = {"grains": 0, "orientations": 0} | state["output"].get("lines", {})
    notes = state["output"] | ({"lines": lines} if "times" in state["output"] else {})
    state = state | afresh | {"initial": None, "output": notes}
    return state, arrays | {f"fields/grains/{name}": values for name, values in own.items()}


def require_known_format(version: Any, path: Path) -> None:
    if int(version) > FORMAT:
        raise InputError(
            f"{path} has format {version}, which is newer than this dsac-fem knows "
            f"({FORMAT}); upgrade dsac-fem"
        )
