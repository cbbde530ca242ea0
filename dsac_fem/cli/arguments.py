"""The flags."""

import argparse
import re
from typing import Any, NoReturn

from ..errors import InputError
from ..runtime.text import from_toml
from ..version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="dsac-fem",
        description="The Allen-Cahn equation on any mesh, with its bounds and energy decay kept.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"dsac-fem {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "run a case, alone or under mpirun")
    run.add_argument("case", metavar="CASE", help="a case file")
    run.add_argument("--output", metavar="DIR", help="the result folder (results/<case name>)")
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument(
        "--resume", action="store_true", help="carry on from the checkpoint, if any"
    )
    earlier.add_argument("--overwrite", action="store_true", help="replace earlier results")
    run.add_argument(
        "--wall-time",
        metavar="TIME",
        type=_seconds,
        help="stop with a checkpoint within this time: seconds, 90m, 12h or [D-]H:MM:SS",
    )
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    check = command("check", "report on a mesh, a geometry or a case without running it")
    check.add_argument("file", metavar="FILE")
    check.add_argument("--json", action="store_true", help="print the report as JSON")
    for reader in (run, check):
        reader.add_argument(
            "--set",
            metavar="KEY=VALUE",
            type=_setting,
            action="append",
            default=[],
            help="override a key of the case, as in --set time.end=5",
        )

    plot = command("plot", "draw a result folder, or compare the histories of several")
    plot.add_argument("folders", metavar="DIR", nargs="+")
    plot.add_argument("--movie", action="store_true", help="write phi.gif too")
    plot.add_argument(
        "--times", metavar="T", type=float, nargs="+", help="the times of the snapshots to draw"
    )
    plot.add_argument("--field", metavar="NAME", help="draw this field in place of phi")
    plot.add_argument("--slice", metavar="PLANE", help="cut a solid: z=0.5, or z for the middle")
    plot.add_argument(
        "--view",
        metavar=("AZIMUTH", "ELEVATION"),
        type=float,
        nargs=2,
        help="where the camera is, in degrees (-60 30)",
    )
    plot.add_argument(
        "--output",
        metavar="PATH",
        help="the folder for the pictures (DIR), or the file of a comparison (comparison.png)",
    )

    measure = command("measure", "print and write measures.csv, with a row for each snapshot")
    measure.add_argument("folder", metavar="DIR")

    export = command("export", "write the grains of a result folder as voxels")
    export.add_argument("folder", metavar="DIR")
    export.add_argument(
        "file", metavar="FILE", help=".vti for DAMASK, .dream3d, .ang, .ctf or .npy"
    )
    export.add_argument("--time", metavar="T", type=float, help="that of a snapshot (the last)")
    export.add_argument("--size", metavar="H", type=float, help="of a voxel (the finest cells')")

    new = command("new", "write a commented, runnable case.toml and its geometry")
    new.add_argument("folder", metavar="DIR")
    new.add_argument(
        "--from", dest="example", metavar="EXAMPLE", help="start from a gallery example"
    )
    return top


def _setting(text: str) -> tuple[str, Any]:
    """The value is read as TOML, and otherwise as a string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE, as in time.end=5")
    try:
        return key.strip(), from_toml(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def _seconds(text: str) -> float:
    if plain := re.fullmatch(r"(\d+\.?\d*)([smhd]?)", text):
        return float(plain[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[plain[2]]
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    raise argparse.ArgumentTypeError(f"'{text}' is not a time such as 3600, 90m, 12h or 11:50:00")
