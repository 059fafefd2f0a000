"""Generated code and machine code, kept between processes.

An entry is one file, named by a digest of everything that it depends on. It is written under another name
and then renamed, and it starts with its own checksum, so a reader sees a whole entry or none. Entries are
run as code, so a directory that another user can write to is not used. Any failure here is only a miss.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import re
import stat
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

LIMIT_BYTES = 256 * 2**20
LEAST_BYTES = 2**15
"""What a smaller entry counts as, which bounds the number of files too."""
_ABANDONED_SECONDS = 3600
_OURS = re.compile(r"[0-9a-f]{64}\.(entry|\w+\.part)")
_CHECKSUM_BYTES = hashlib.sha256().digest_size

logger = logging.getLogger("s2sad")
_allowances: dict[Path, int] = {}
"""How much this process may write to a directory before it looks at the size again."""


class Info(NamedTuple):
    directory: Path
    entries: int
    bytes: int
    limit: int


def directory() -> Path:
    if chosen := os.environ.get("S2SAD_CACHE_DIR"):
        return Path(os.path.expanduser(chosen))
    if base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(base, "s2sad")
    return Path(os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache"), "s2sad")


def info() -> Info:
    files = _files()
    entries = sum(path.suffix == ".entry" for path in files)
    return Info(directory(), entries, sum(status.st_size for status in files.values()), LIMIT_BYTES)


def clear() -> int:
    """Remove every entry, and nothing else that is in the directory. Gives the number removed."""
    return sum(_remove(path) and path.suffix == ".entry" for path in _files())


def key_of(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def read(key: str) -> bytes | None:
    path = directory() / f"{key}.entry"
    try:
        with path.open("rb") as file:
            if not (_is_private(path.parent.stat()) and _is_private(os.fstat(file.fileno()))):
                return None
            checksum, contents = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(key, contents):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # Entries are evicted in order of last use.
    return contents


def write(key: str, contents: bytes) -> None:
    folder, draft = directory(), None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            raise PermissionError("other users can write to it")
        handle, draft = tempfile.mkstemp(".part", f"{key}.", folder)
        with os.fdopen(handle, "wb") as file:
            file.write(_checksum(key, contents) + contents)
        os.replace(draft, folder / f"{key}.entry")
    except OSError as error:
        logger.info("the cache in %s is not written: %s", folder, error)
        if draft:
            _remove(Path(draft))
    else:
        _make_room(folder, len(contents) + _CHECKSUM_BYTES)


def _checksum(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()


def _is_private(status: os.stat_result) -> bool:
    if os.name == "nt":  # There the user's profile is private, and modes say nothing.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _files() -> dict[Path, os.stat_result]:
    found = {}
    with contextlib.suppress(OSError):
        for path in directory().iterdir():
            if _OURS.fullmatch(path.name):
                with contextlib.suppress(OSError):  # Another process may have just removed it.
                    found[path] = path.stat()
    return found


def _remove(path: Path) -> bool:
    try:
        path.unlink()
    except OSError:
        return False
    return True


def _make_room(folder: Path, written: int) -> None:
    """Listing the directory costs more than writing an entry, so it is done seldom."""
    _allowances[folder] = _allowances.get(folder, 0) - max(written, LEAST_BYTES)
    if _allowances[folder] >= 0:
        return
    _allowances[folder], total = LIMIT_BYTES // 16, 0
    for path, status in sorted(_files().items(), key=lambda item: -item[1].st_mtime):
        if path.suffix == ".entry":
            total += max(status.st_size, LEAST_BYTES)
            if total > LIMIT_BYTES - LIMIT_BYTES // 16:
                _remove(path)
        elif time.time() - status.st_mtime > _ABANDONED_SECONDS:
            _remove(path)
