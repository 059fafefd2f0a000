"""Long work shows a line on a terminal or in a notebook, and nowhere else."""

import io
import threading

import pytest

from s2sad import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.written.set()


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.fixture
def watch(monkeypatch):
    def watching(stream, delay=0):
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
        monkeypatch.setattr("sys.stderr", stream)
        return stream

    return watching


def test_a_terminal_gets_one_line_which_is_erased_even_after_an_error(watch):
    stream = watch(Terminal())
    with pytest.raises(KeyError), progress.showing_progress("outer"), progress.showing_progress("inner"):
        assert stream.written.wait(60)
        raise KeyError
    *shown, blank, rest = stream.getvalue().split("\r")[1:]
    assert all(line.startswith("s2sad: outer (") for line in shown)
    assert blank == " " * len(shown[-1]) and rest == ""


def test_a_notebook_keeps_the_line(watch):
    stream = watch(Notebook())
    with progress.showing_progress("compiling f"):
        assert stream.written.wait(60)
    assert "compiling f" in stream.getvalue() and stream.getvalue().endswith(" done\n")


def test_short_work_shows_nothing(watch):
    stream = watch(Terminal(), delay=600)
    with progress.showing_progress("compiling f"):
        pass
    assert stream.getvalue() == ""


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_nothing_is_started_for_a_file_or_for_no_stream(watch, stream):
    watch(stream)
    before = set(threading.enumerate())
    with progress.showing_progress("compiling f"):
        assert set(threading.enumerate()) <= before
