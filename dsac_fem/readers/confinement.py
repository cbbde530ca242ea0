"""Keeping the process that reads a file from running programs and from changing any file.

A .geo is a script, and may include others under names that it works out. So the system is asked to
refuse those things, which holds however the script spells them.
"""

import ctypes
import errno
import os
import platform
import struct
import sys

from ..errors import InputError

# Linux's numbers of system calls on x86-64, and on ARM, where some do not exist.
_REFUSED = {
    "execve": (59, 221), "execveat": (322, 281), "socket": (41, 198), "creat": (85, None),
    "openat2": (437, 437), "truncate": (76, 45), "rename": (82, None), "renameat": (264, 38),
    "renameat2": (316, 276), "unlink": (87, None), "unlinkat": (263, 35), "rmdir": (84, None),
    "mkdir": (83, None), "mkdirat": (258, 34), "link": (86, None), "linkat": (265, 37),
    "fork": (57, None), "vfork": (58, None),
    "symlink": (88, None), "symlinkat": (266, 36), "chmod": (90, None), "fchmodat": (268, 53),
}  # fmt: skip
_OPENING = {1: (2, None), 2: (257, 56)}  # open and openat, by the place of their flags
_CLONE, _CLONE_3, _THREAD = (56, 220), 435, 0x10000
_MACHINES = "x86_64", "aarch64"
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_LOAD, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x45, 0x06  # the instructions of a filter
_ALLOW, _DENY, _UNKNOWN = 0x7FFF0000, 0x50000 | errno.EACCES, 0x50000 | errno.ENOSYS
_NO_NEW_PRIVILEGES, _SET_SECCOMP, _FILTER = 38, 22, 2
_ON_MACOS = b"(version 1) (allow default) (deny file-write* process-exec process-fork network*)"


def confine() -> None:
    """For good. On Linux it holds for this thread and for those that it starts."""
    system = ctypes.CDLL(None, use_errno=True)
    if sys.platform == "darwin":
        failed = system.sandbox_init(_ON_MACOS, ctypes.c_uint64(0), ctypes.byref(ctypes.c_char_p()))
    elif platform.machine() in _MACHINES:
        code = ctypes.create_string_buffer(rules := _filter(_MACHINES.index(platform.machine())))
        program = struct.pack("HP", len(rules) // 8, ctypes.addressof(code))
        failed = system.prctl(_NO_NEW_PRIVILEGES, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        failed = failed or system.prctl(_SET_SECCOMP, ctypes.c_ulong(_FILTER), program)
    else:
        failed = True
    if failed:
        raise InputError(
            "this system cannot keep a geometry from running commands, so it is not opened; mesh "
            "it with gmsh itself, and give the .msh file"
        )


def _filter(machine: int) -> bytes:
    """A seccomp program. It is given the number of a call, and from byte 16 on its arguments."""
    # The flags of clone3 cannot be seen, and the C library does without it.
    program = [(_LOAD, 0, 0, 0), (_IF_EQUAL, 0, 1, _CLONE_3), (_RETURN, 0, 0, _UNKNOWN)]
    for numbers in _REFUSED.values():
        if (number := numbers[machine]) is not None:
            program += [(_IF_EQUAL, 0, 1, number), (_RETURN, 0, 0, _DENY)]
    by_flags = [(numbers, place, _WRITING, _DENY, _ALLOW) for place, numbers in _OPENING.items()]
    for numbers, place, flags, if_any, if_none in *by_flags, (_CLONE, 0, _THREAD, _ALLOW, _DENY):
        if (number := numbers[machine]) is not None:
            program += [(_IF_EQUAL, 0, 4, number), (_LOAD, 0, 0, 16 + 8 * place)]
            program += [
                (_IF_ANY_BIT, 0, 1, flags),
                (_RETURN, 0, 0, if_any),
                (_RETURN, 0, 0, if_none),
            ]
    return b"".join(struct.pack("HBBI", *line) for line in (*program, (_RETURN, 0, 0, _ALLOW)))
