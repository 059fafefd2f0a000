"""The random generators that one call lends to native code, which draws from their states directly.

No single draw is noted. If the call starts again, each generator is set back to where it was first met.
"""

from __future__ import annotations

import contextlib
import ctypes
import random
import struct
import threading
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from s2sad.backend.native.runtime.addresses import in_capsule
from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.rules.core.effects import GENERATORS
from s2sad.runtime.schedule import random_state, set_random_state

_TWISTER = struct.Struct("626Id")
"""See `routines/draws.py`."""
_TAIL, _KEY_BYTES = struct.Struct("2Id"), 624 * 4
_copying = threading.RLock()
"""Two calls that each drew from a copy of one generator's state would draw the same numbers."""


class _Stream:
    """A `Generator`, whose own state native code uses."""

    def __init__(self, generator: Any) -> None:
        self.generator, self.address = generator, in_capsule(generator.bit_generator.capsule)

    def lend(self, state: Any = None) -> None:
        if not self.generator.bit_generator.lock.acquire(blocking=False):
            raise RerunInPython

    def take_back(self, *, is_wanted: bool = True) -> None:
        self.generator.bit_generator.lock.release()


class _Twister(_Stream):
    """A generator whose state native code has a copy of."""

    def __init__(self, generator: Any) -> None:
        self.generator, self._block = generator, ctypes.create_string_buffer(_TWISTER.size)
        self.address = ctypes.addressof(self._block)

    def lend(self, state: Any = None) -> None:
        state = state or random_state(self.generator)
        if isinstance(self.generator, random.Random):
            self._version, words, spare = state
            _TWISTER.pack_into(self._block, 0, *words, spare is not None, spare or 0.0)
        elif state["bit_generator"] == "MT19937":
            tail = _TAIL.pack(state["state"]["pos"], state["has_gauss"], state["gauss"])
            self._block.raw = state["state"]["key"].astype(np.uint32, copy=False).tobytes() + tail
        else:
            raise RerunInPython

    def take_back(self, *, is_wanted: bool = True) -> None:
        if not is_wanted:
            return
        position, has_spare, spare = _TAIL.unpack_from(self._block, _KEY_BYTES)
        if isinstance(self.generator, random.Random):
            words = _TWISTER.unpack_from(self._block)[:-2]
            self.generator.setstate((self._version, words, spare if has_spare else None))
        else:
            key = list(_TWISTER.unpack_from(self._block)[:624])
            self.generator.set_state(("MT19937", key, position, has_spare, spare))


class Streams:
    """`first` has each generator's state when it was met. A replay has that of the run it repeats."""

    def __init__(self, first: dict[Any, Any], *, is_replay: bool, may_escape: bool) -> None:
        self._first, self._is_replay, self._may_escape = first, is_replay, may_escape
        self._streams: dict[Any, _Stream] = {}
        self._lent: set[_Stream] = set()
        self._own: set[Any] = set()
        self._after_replay: dict[Any, Any] = {}
        self._kinds: set[type] = set()
        self._is_locked = False

    def meet(self, generator: Any, *, is_new: bool = False) -> None:
        if is_new:
            self._own.add(generator)
        elif (
            not self._is_locked and generator not in self._own and type(generator) is not np.random.Generator
        ):
            self._is_locked = _copying.acquire()
        if self._is_replay and generator not in self._after_replay:
            self._after_replay[generator] = random_state(generator)
            set_random_state(generator, self._first.get(generator, self._after_replay[generator]))
        if generator not in self._first:
            self._first[generator] = random_state(generator)

    def meet_among(self, *values: Any) -> None:
        for value in values:
            if type(value) in GENERATORS:
                self.meet(value)

    def address_of(self, generator: Any) -> int:
        if (stream := self._streams.get(generator)) is None:
            self.meet(generator)
            is_direct = type(generator) is np.random.Generator
            self._kinds.add(type(generator.bit_generator if is_direct else generator))
            if self._kinds >= {np.random.MT19937, np.random.RandomState}:  # They may share a state.
                raise RerunInPython
            stream = self._streams[generator] = (_Stream if is_direct else _Twister)(generator)
            stream.lend(self._first[generator])
            self._lent.add(stream)
        return stream.address

    @contextlib.contextmanager
    def in_python(self, generators: Iterable[Any]) -> Iterator[None]:
        """While Python makes a draw that native code cannot."""
        for generator in generators:
            self.meet(generator)
        paused = {self._streams[each] for each in generators if each in self._streams} & self._lent
        for stream in paused:
            self._lent.remove(stream)
            stream.take_back()
        yield
        for stream in paused:
            stream.lend()
            self._lent.add(stream)

    def start_again(self, *, natively: bool) -> None:
        while self._lent:
            self._lent.pop().take_back(is_wanted=False)
        for generator, state in self._first.items():
            set_random_state(generator, state)
        for generator, stream in self._streams.items() if natively else ():
            stream.lend(self._first[generator])
            self._lent.add(stream)

    def close(self) -> None:
        try:
            for stream in self._lent:
                stream.take_back(is_wanted=self._may_escape or stream.generator not in self._own)
            for generator, state in self._after_replay.items():
                set_random_state(generator, state)
        finally:
            if self._is_locked:
                _copying.release()
