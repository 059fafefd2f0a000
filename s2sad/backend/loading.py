"""Running generated text, so that tracebacks, debuggers and `inspect` can show it."""

from __future__ import annotations

import hashlib
import linecache
import threading
import weakref
from types import FunctionType
from typing import Any

from s2sad.backend.python import Source
from s2sad.libraries import insulate

ORIGINS = "__origins__"
"""The global of generated code that maps its lines to the user's."""

_lock = threading.RLock()


class _Text:
    """Keeps a text in `linecache` for as long as some function loaded from it is alive."""

    def __init__(self, file: str, text: str) -> None:
        self.text = text
        weakref.finalize(self, linecache.cache.pop, file, None).atexit = False


_texts: weakref.WeakValueDictionary[str, _Text] = weakref.WeakValueDictionary()


def load(source: Source) -> FunctionType:
    digest = hashlib.sha256(source.text.encode()).hexdigest()[:12]
    file = f"<s2sad {source.name} {digest}>"
    with _lock:
        text = _texts.get(file)
        if text is None:
            text = _texts[file] = _Text(file, source.text)
        # With no modification time, `linecache.checkcache` leaves the entry alone.
        linecache.cache[file] = (len(source.text), None, source.text.splitlines(keepends=True), file)
    namespace: dict[str, Any] = {**source.namespace, "__name__": "s2sad_generated", "__text__": text}
    namespace[ORIGINS] = source.origins
    insulate(namespace)
    exec(compile(source.text, file, "exec", dont_inherit=True), namespace)
    function: FunctionType = namespace[source.name]
    return function
