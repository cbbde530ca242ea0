"""history.csv."""

import dataclasses
import itertools
from pathlib import Path

from ..errors import InputError
from ..stepping.record import Step

COLUMNS = [field.name for field in dataclasses.fields(Step)]
HEADER = (",".join(COLUMNS) + "\n").encode()


def row(step: Step) -> bytes:
    values = (getattr(step, column) for column in COLUMNS)
    return (",".join(str(int(v) if isinstance(v, bool) else v) for v in values) + "\n").encode()


def up_to(path: Path, first: int, step: int) -> bytes:
    """The header and the rows from the first step up to that step."""
    count = step - first + 2
    try:
        with path.open("rb") as file:
            lines = list(itertools.islice(file, count))
    except OSError as error:
        raise InputError(f"cannot resume without {path}: {error.strerror}") from None
    if len(lines) < count or not lines[-1].startswith(b"%d," % step) or lines[-1][-1:] != b"\n":
        raise InputError(f"cannot resume: {path} is damaged, and lacks rows up to step {step}")
    return b"".join(lines)
