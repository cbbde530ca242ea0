"""history.csv."""

import dataclasses
from pathlib import Path

from ..errors import InputError
from ..stepping.record import Step

COLUMNS = [field.name for field in dataclasses.fields(Step)]
HEADER = (",".join(COLUMNS) + "\n").encode()


def row(step: Step) -> bytes:
    values = (getattr(step, column) for column in COLUMNS)
    return (",".join(str(int(v) if isinstance(v, bool) else v) for v in values) + "\n").encode()


def up_to(path: Path, step: int) -> bytes:
    """The header and the rows up to that step."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot resume without {path}: {error.strerror}") from None
    start = content.find(b"\n%d," % step)
    end = content.find(b"\n", start + 1)
    if start < 0 or end < 0:
        raise InputError(f"cannot resume: {path} is damaged, and lacks the row of step {step}")
    return content[: end + 1]
