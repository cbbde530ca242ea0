"""The index of a ParaView series: its text, and reading it back."""

from pathlib import Path
from xml.etree import ElementTree

from ..errors import InputError

INDEX = "phi.pvd"
PIECES = "phi"
STOPPED = f"{PIECES}/stopped.vtu"  # the state at which a run ended early, which is in no index
ANGLE = "contact angle"  # a point field; no field of a user's has a space in its name
HEAD = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
FOOT = b"</Collection>\n</VTKFile>\n"


def piece(number: int) -> str:
    return f"{PIECES}/phi_{number:06d}.vtu"


def entry(number: int, t: float) -> bytes:
    return f'<DataSet timestep="{t!r}" part="0" file="{piece(number)}"/>\n'.encode()


def snapshots(index: Path) -> list[tuple[float, Path]]:
    """The time and the file of each snapshot."""
    try:
        found = [
            (float(item.attrib["timestep"]), index.parent / item.attrib["file"])
            for item in ElementTree.parse(index).iterfind(".//DataSet")
        ]
    except OSError as error:
        raise InputError(f"no results in {index.parent}: {index.name}: {error.strerror}") from None
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{index} is damaged: {error}") from None
    if not found:
        raise InputError(f"{index} lists no snapshots yet")
    return found
