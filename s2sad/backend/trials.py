"""A call that is made twice, to compare native code with Python. Only the first run has effects."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from s2sad.backend.native.callbacks.hosting import Hosting


class Inconclusive(Exception):
    """Native code gave up, or reached an effect that Python did not, so there is nothing to compare."""


class Trial:
    def __init__(self, hosting: Hosting | None) -> None:
        self.hosting, self.is_replaying = hosting, False
        self.has_effects = hosting is not None and any(site.has_effect for site in hosting.sites)
        self.answers: list[tuple[int, tuple[Any, ...]]] = []
        """The site of each effect of the first run, and what it gave."""
        self.states: dict[Any, Any] = {}
        """Those in which the first run found its random generators."""

    def recording(self) -> contextlib.AbstractContextManager[None]:
        return self._under_way(is_replaying=False)

    def replaying(self) -> contextlib.AbstractContextManager[None]:
        return self._under_way(is_replaying=True)

    @contextlib.contextmanager
    def _under_way(self, is_replaying: bool) -> Iterator[None]:
        self.is_replaying, outer = is_replaying, current.get()
        try:
            current.set(self)
            yield
        finally:
            current.set(outer)


current: ContextVar[Trial | None] = ContextVar("trial", default=None)
