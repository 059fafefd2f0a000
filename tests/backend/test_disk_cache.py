"""The disk cache gives back what was written or nothing, whatever happens to its files."""

import os
import stat
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import s2sad
from s2sad.backend import disk_cache

KEY, OTHER = disk_cache.key_of("one"), disk_cache.key_of("another")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("S2SAD_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_entries_are_private_and_can_be_cleared(folder):
    assert disk_cache.read(KEY) is None and disk_cache.info().entries == 0
    disk_cache.write(KEY, b"code")
    assert disk_cache.read(KEY) == b"code" and disk_cache.info().entries == 1
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (folder, *folder.iterdir()))
    (folder / "notes.entry").write_text("not ours")
    assert disk_cache.clear() == 1
    assert [path.name for path in folder.iterdir()] == ["notes.entry"]


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"!"])
def test_a_damaged_entry_is_a_miss(folder, damage):
    disk_cache.write(KEY, b"code")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert disk_cache.read(KEY) is None


def test_an_entry_under_the_wrong_name_is_a_miss(folder):
    disk_cache.write(KEY, b"code")
    (folder / f"{KEY}.entry").rename(folder / f"{OTHER}.entry")
    assert disk_cache.read(OTHER) is None


def test_a_directory_that_others_can_write_is_not_used(folder):
    disk_cache.write(KEY, b"code")
    folder.chmod(0o777)
    disk_cache.write(OTHER, b"more")
    assert disk_cache.read(KEY) is None and disk_cache.info().entries == 1


def test_a_disk_that_cannot_be_written_is_no_error(folder, monkeypatch):
    folder.write_text("a file is in the way")
    disk_cache.write(KEY, b"code")
    assert disk_cache.read(KEY) is None
    folder.unlink()

    def full(*args):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    disk_cache.write(KEY, b"code")
    assert list(folder.iterdir()) == []


def test_what_was_used_longest_ago_is_evicted(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "LIMIT_BYTES", int(2.5 * disk_cache.LEAST_BYTES))
    for age, key in enumerate([KEY, OTHER]):
        disk_cache.write(key, bytes(1000))
        os.utime(folder / f"{key}.entry", (age, age))
    abandoned = folder / f"{KEY}.killed.part"
    abandoned.write_bytes(b"half")
    os.utime(abandoned, (0, 0))
    disk_cache.read(KEY)
    disk_cache.write(disk_cache.key_of("third"), bytes(1000))
    assert disk_cache.read(KEY) and not disk_cache.read(OTHER) and not abandoned.exists()


def test_readers_see_whole_entries_while_others_write(folder):
    versions = [bytes([k]) * 100_000 for k in range(4)]

    def work(contents):
        disk_cache.write(KEY, contents)
        return disk_cache.read(KEY)

    with ThreadPoolExecutor(4) as threads:
        assert all(found in versions for found in threads.map(work, versions * 20))


SCRIPT = """
    import logging, numpy as np, s2sad

    logging.basicConfig()
    logging.getLogger("s2sad").setLevel(logging.DEBUG)

    def helper(x):
        return {factor} * x

    def f(x):
        return np.sum(helper(x) * x)

    print(s2sad.grad(f, backend="numba")(np.array([1.0, 2.0])).tolist())
"""


def run(folder, factor):
    script = folder.parent / "script.py"
    script.write_text(textwrap.dedent(SCRIPT.format(factor=factor)))
    environment = {**os.environ, "PYTHONPATH": str(Path(s2sad.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, env=environment, check=True
    )
    return done.stdout.strip(), "compiled" in done.stderr or " ran on " in done.stderr


def test_a_second_process_compiles_nothing(folder):
    assert run(folder, 3.0) == ("[6.0, 12.0]", True)
    assert run(folder, 3.0) == ("[6.0, 12.0]", False)


@pytest.mark.slow
def test_changed_code_and_truncated_entries_are_compiled_again(folder):
    run(folder, 3.0)
    assert run(folder, 4.0) == ("[8.0, 16.0]", True)
    for path in sorted(folder.iterdir())[::2]:
        path.write_bytes(path.read_bytes()[:100])
    assert run(folder, 3.0)[0] == "[6.0, 12.0]"
