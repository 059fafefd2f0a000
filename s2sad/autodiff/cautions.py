"""Warnings that a transform logs. They are logged again when its result comes from the disk cache."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

_noted: ContextVar[list[str]] = ContextVar("cautions")


def caution(message: str) -> None:
    _noted.get([]).append(message)
    logging.getLogger("s2sad").warning("%s", message)


@contextlib.contextmanager
def noted() -> Iterator[list[str]]:
    token = _noted.set(messages := list[str]())
    try:
        yield messages
    finally:
        _noted.reset(token)
