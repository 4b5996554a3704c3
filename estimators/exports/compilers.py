"""Finding C compilers, building a shared library with one, and telling which platform that library is for."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from data.support.errors import InputError

STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic")


class CrossCompiler(NamedTuple):
    """A compiler for another platform, and the package that holds it on Debian and Ubuntu."""

    command: str
    package: str


# By the folder that FMI 2.0.5 gives the platform: its six old names are for x86 alone, and the rest are FMI 3's tuples.
CROSS_COMPILERS = {
    "win64": CrossCompiler("x86_64-w64-mingw32-gcc", "gcc-mingw-w64-x86-64"),
    "win32": CrossCompiler("i686-w64-mingw32-gcc", "gcc-mingw-w64-i686"),
    "linux64": CrossCompiler("x86_64-linux-gnu-gcc", "gcc-x86-64-linux-gnu"),
    "linux32": CrossCompiler("i686-linux-gnu-gcc", "gcc-i686-linux-gnu"),
    "aarch64-linux": CrossCompiler("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"),
    "aarch32-linux": CrossCompiler("arm-linux-gnueabihf-gcc", "gcc-arm-linux-gnueabihf"),
}
# The processors' numbers in the headers of ELF, PE and Mach-O files.
_PROCESSORS = {
    "linux": {3: "x86", 62: "x86_64", 40: "aarch32", 183: "aarch64"},
    "windows": {0x14C: "x86", 0x8664: "x86_64", 0x1C4: "aarch32", 0xAA64: "aarch64"},
    "darwin": {0x1000007: "x86_64", 0x100000C: "aarch64"},
}


def own_compiler() -> list[str]:
    """The command in `CC`, or else this machine's compiler. It is empty if that cannot be found.

    `CC` is not split as a shell would split it: a Windows path has backslashes, and often spaces without quotes.
    """
    if not (text := os.environ.get("CC", "").strip()):
        return native_compiler()
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        words = list(lexer)
    except ValueError:  # a lone quote, as in a user's name
        words = text.split()
    for count in range(1, len(words) + 1):
        if found := shutil.which(" ".join(words[:count])):
            return [str(Path(found).absolute()), *words[count:]]
    return []


def native_compiler() -> list[str]:
    """The first of the usual compilers that is installed, if any is."""
    return [name for name in ("cc", "gcc", "clang") if shutil.which(name)][:1]


def compiler_for(target: str) -> list[str]:
    """A compiler that builds for the platform `target`, whatever `CC` names."""
    if target == host_platform() and native_compiler():
        return native_compiler()
    if target not in CROSS_COMPILERS:
        raise InputError(
            f"--platforms: no compiler is known for '{target}'. Choose from {', '.join(CROSS_COMPILERS)}, or name "
            "that platform's compiler in the variable CC."
        )
    command, package = CROSS_COMPILERS[target]
    if not shutil.which(command):
        raise InputError(
            f"A binary for {target} needs the compiler {command}, which was not found. On Debian or Ubuntu, install "
            f"it with: sudo apt-get install {package}"
        )
    return [command]


def build_library(
    files: Mapping[str, str], arguments: Sequence[str], library: Path, compiler: Sequence[str] = ()
) -> None:
    """Write `files` beside the path `library`, and compile that shared library with these further arguments."""
    if not (command := list(compiler or own_compiler())):
        cause = (
            f"CC is '{os.environ['CC']}', which is no program" if os.environ.get("CC") else "No C compiler was found"
        )
        raise InputError(f"{cause}, so the export cannot be checked. Install one, set CC, or give --no-check.")
    for name, text in files.items():
        library.with_name(name).write_text(text, encoding="utf-8")
    command += [*STRICT, "-shared", *arguments, "-o", library.name, *["-fPIC", "-lm"] * (sys.platform != "win32")]
    undated = os.environ | {"SOURCE_DATE_EPOCH": "0"}  # a DLL holds its date, and the same export is the same file
    result = subprocess.run(
        command, cwd=library.parent, env=undated, capture_output=True, errors="replace", check=False
    )
    if result.returncode:
        complaint = (result.stderr or result.stdout)[:2000]
        raise InputError(f"{command[0]} could not build the export. Set CC to GCC or Clang.\n{complaint}")


def host_platform() -> str:
    """The platform whose libraries this process can load."""
    machine, wide = platform.machine().lower(), sys.maxsize > 2**32
    if machine.startswith(("arm", "aarch")):
        machine = "aarch64" if wide else "aarch32"
    elif machine in ("x86_64", "amd64", "x86", "i386", "i686"):
        machine = "x86_64" if wide else "x86"
    return _folder(machine, platform.system().lower())


def platform_of(binary: bytes) -> str:
    """The platform that a shared library was built for, from its header."""
    if binary.startswith(b"MZ"):
        system, start, length = "windows", int.from_bytes(binary[60:64], "little") + 4, 2
    else:
        system, start, length = ("linux", 18, 2) if binary.startswith(b"\x7fELF") else ("darwin", 4, 4)
    processor = _PROCESSORS[system].get(int.from_bytes(binary[start : start + length], "little"))
    return _folder(processor, system) if processor else host_platform()


def library_suffix(target: str) -> str:
    """How the name of a shared library ends on this platform."""
    return ".dylib" if "darwin" in target else ".dll" if "win" in target else ".so"


def _folder(processor: str, system: str) -> str:
    bits = {"x86": 32, "x86_64": 64}.get(processor)
    return f"{system.removesuffix('dows')}{bits}" if bits else f"{processor}-{system}"
