"""A hook for MkDocs: `math` blocks become MathML, which browsers draw with no script or network."""

from typing import Any

from latex2mathml.converter import convert


def on_config(config: Any) -> None:
    fence = {"name": "math", "class": "math", "format": _to_mathml}
    config.mdx_configs.setdefault("pymdownx.superfences", {})["custom_fences"] = [fence]


def _to_mathml(source: str, *_: Any, **__: Any) -> str:
    return f'<div class="math">{convert(source, display="block")}</div>'
