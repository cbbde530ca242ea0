"""Settings and figures, as strict JSON can hold them."""

import math
from typing import Any

import numpy as np

from ..formula.formula import Formula


def plain(value: Any) -> Any:
    match value:
        case dict():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case np.generic():
            return plain(value.item())
        case float():
            return value if math.isfinite(value) else None
        case str() | int() | None:
            return value
        case Formula():
            return value.text
        case _:
            return f"<{getattr(value, '__name__', type(value).__name__)}>"
