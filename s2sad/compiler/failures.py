"""A fault in the compiler declines the code that met it, so that users get an answer or a refusal."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator

from s2sad.errors import DifferentiationError, NotStatic

logger = logging.getLogger("s2sad")


@contextlib.contextmanager
def declining_on_failure() -> Iterator[None]:
    """With `S2SAD_VERIFY=1`, as in the tests, the fault is raised as it is."""
    try:
        yield
    except (DifferentiationError, NotStatic, MemoryError):
        raise
    except Exception as error:
        if os.environ.get("S2SAD_VERIFY") == "1":
            raise
        logger.info("The compiler failed", exc_info=True)
        raise NotStatic(f"s2sad's compiler failed on it, which is a bug ({error!r})") from error
