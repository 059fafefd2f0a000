"""What goes out: messages, colour and files."""

from __future__ import annotations

import contextlib
import io
import os
import re
import shutil
import sys
import traceback
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import TextIO

from s2sad.errors import DifferentiationError, Position

_COLOURS = {"bold": 1, "faint": 2, "red": 31, "green": 32, "blue": 34}
_PACKAGE = os.path.join(Path(__file__).parents[1], "")


class UsageError(DifferentiationError):
    """The command itself is at fault: its target, its options or its output file."""


def painted(text: str, colour: str, stream: TextIO | None = sys.__stdout__) -> str:
    wanted = bool(stream and stream.isatty()) and not os.environ.get("NO_COLOR")
    return f"\033[{_COLOURS[colour]}m{text}\033[0m" if wanted and os.environ.get("TERM") != "dumb" else text


def highlighted(source: str) -> str:
    """Comments recede and derivatives stand out."""
    pattern = r"(?m)^ *#.*|\bd_\w+"
    return re.sub(pattern, lambda found: painted(found[0], "faint" if "#" in found[0] else "blue"), source)


def summary(error: BaseException) -> str:
    """An exception from the user's code, with the last of their lines that it passed."""
    if isinstance(error, DifferentiationError):
        return str(error)
    places = [
        Position(frame.filename, frame.lineno or 0) for frame in traceback.extract_tb(error.__traceback__)
    ]
    why = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        places, why = [Position(error.filename, error.lineno)], f"SyntaxError: {error.msg}"
    libraries = ("<", _PACKAGE, os.path.join(sys.prefix, "lib"), os.path.join(sys.base_prefix, "lib"))
    return str(DifferentiationError(why, "", [x for x in places if not x.file.startswith(libraries)][-1:]))


def write_output(text: str, *, is_code: bool) -> None:
    """Python and Graphviz read UTF-8, whatever a redirected stream's own encoding is."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if is_code and not sys.stdout.isatty() else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    print(text, end="", flush=True)


def write_file(path: Path, content: bytes, sources: Collection[str]) -> None:
    """All of the content or none of it, and never over one of the `sources`."""
    temporary = None
    try:
        if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in sources):
            raise UsageError(f"{path} is part of the target's own source.", "Choose another file for -o.")
        if path.exists() and not path.is_file():  # A pipe or a device is written to, not replaced.
            path.write_bytes(content)
            return
        real = path.resolve()
        temporary = real.with_name(f".s2sad-{uuid.uuid4().hex}")
        temporary.write_bytes(content)
        if real.exists():
            shutil.copymode(real, temporary)
        temporary.replace(real)
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if temporary:
            with contextlib.suppress(OSError):
                temporary.unlink()
