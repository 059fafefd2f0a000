"""One run of a function under one derivative. A session only connects the parts that do the work."""

from __future__ import annotations

import builtins
import collections
import time
from collections.abc import Callable, Hashable, Sequence
from types import CellType, FrameType
from typing import Any, NoReturn, Protocol, Self

from s2sad.compiler.executable import DEPENDENCE, Executable
from s2sad.errors import DifferentiationError
from s2sad.limits import in_large_frame
from s2sad.rules import registry
from s2sad.rules.registry import Rule
from s2sad.taping.caches.comparisons import KeyComparisons
from s2sad.taping.caches.decorated import CachedFunctions
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.caches.tables import DictCaches
from s2sad.taping.calls.helpers import RUNS_KEPT, Helpers
from s2sad.taping.calls.methods import BuiltinMethods
from s2sad.taping.calls.routing import Router
from s2sad.taping.calls.standard import StandardLibrary
from s2sad.taping.calls.wrappers import Wrappers
from s2sad.taping.classes import Classes, Lazy
from s2sad.taping.digits import Digits
from s2sad.taping.introspection import Boundary
from s2sad.taping.labelled.pandas_functions import LabelledCalls
from s2sad.taping.operations.builtin_rules import BuiltinRules
from s2sad.taping.operations.custom_rules import CustomRules
from s2sad.taping.operations.hot_loops import HotLoops
from s2sad.taping.operations.kernel_calls import Catching, KernelCalls
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.operations.overrides import Overrides
from s2sad.taping.operations.rule_shortcuts import RuleShortcuts
from s2sad.taping.operations.subclasses import Subclasses
from s2sad.taping.protocols.attributes import Attributes
from s2sad.taping.protocols.construction import Construction
from s2sad.taping.protocols.formatting import Formatting
from s2sad.taping.protocols.items import Items
from s2sad.taping.protocols.iteration import Iteration
from s2sad.taping.protocols.operators import COMPARABLES, LEAVES, Operators
from s2sad.taping.protocols.statements import Statements, Target
from s2sad.taping.refusals import Refusals
from s2sad.taping.replay.journal import Journal
from s2sad.taping.rewrite.operations import PREFIX, SESSION, added_name
from s2sad.taping.rewrite.rewriter import INLINED_BUILTINS
from s2sad.taping.specialising.sites import Sites, Specialising, sites_for
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.directions import DirectionsTape
from s2sad.taping.tape.evaluator import PLAIN, Plain
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.table import unproxied

_LONG_RUN = 1.5e-3
"""In seconds. A large frame takes some tens of microseconds to map."""
_GUARDS = {"sequences": {list, tuple, collections.deque}, "dicts": {dict}, "comparables": COMPARABLES}
_CONSTANTS = {"leaves": LEAVES, **{name: getattr(builtins, name) for name in INLINED_BUILTINS}}
_SHARED_CELLS = {added_name(name): CellType(value) for name, value in (_GUARDS | _CONSTANTS).items()}
"""What the guards of rewritten code compare with."""
_ALL_GUARDS_FAIL = _SHARED_CELLS | {added_name(name): CellType(()) for name in _GUARDS}


class _Checks(dict[str, Callable[[Any], None]]):
    def __init__(self, caches: CacheState) -> None:
        self.caches = caches

    def __setitem__(self, name: str, check: Callable[[Any], None]) -> None:
        is_new = name not in self
        super().__setitem__(name, check)
        if is_new:
            self.caches.invalidate()


class Checkpoints(Protocol):
    """What `taping.checkpoint` attaches to a session, once the function asks for recomputation."""

    def items_of_loop(self, label: str, source: Any, closure: Any, frame: FrameType, /) -> Any: ...

    def close(self) -> None: ...


class Session(Boundary):
    """Rewritten code calls it for each operation, and so do the handlers in `rules` and `solvers`."""

    _tape_class: type[Tape]

    def __init__(
        self,
        backend: str,
        outer: Session | None = None,
        journal: Journal | None = None,
        sites: Sites | None = None,
    ) -> None:
        self.outer: Session | Plain = outer or PLAIN
        self.chain: tuple[Session, ...] = (self, *self.outer.chain)
        self.checkpoints: Checkpoints | None = None
        self._policy = Sites.policy
        self._subject: Hashable = None
        self._runs_left = 0

        # The state. Nested sessions share the journal and what is known of caches.
        refusals = Refusals(outer.refusals if outer else None)
        tape = self._tape_class(self.outer, outer.tape if outer else None, refusals)
        catching = Catching(outer.catching if outer else None)
        caches = outer.caches if outer else CacheState()
        digits = Digits(tape, refusals, caches, outer.digits if outer else None)
        journal = journal or (outer.journal if outer else Journal())
        memos = ({}, *outer.memos) if outer else ({},)
        checks = outer.checked_attributes if outer else _Checks(caches)
        classes = Classes(caches, checks, Sites.policy is not Specialising.NEVER)
        sites = sites or sites_for(
            tape.mode, backend if backend == DEPENDENCE else "python", outer is not None
        )
        running_rules: list[Rule] = []
        self.refusals: Refusals = refusals
        self.tape: Tape = tape
        self.digits: Digits = digits
        self.catching: Catching = catching
        self.caches: CacheState = caches
        self.journal: Journal = journal
        self.memos: tuple[dict[Any, Any], ...] = memos
        self.classes, self.sites = classes, sites
        self.checked_attributes: dict[str, Callable[[Any], None]] = checks
        """By name, what a rule wants checked of an object before that attribute of it is read."""
        cells = Lazy(self._cell)
        cells.update(_ALL_GUARDS_FAIL if Sites.policy is Specialising.NEVER else _SHARED_CELLS)

        # The parts. Each is given earlier ones, and reaches later ones only through `self`, a `Dispatcher`.
        digests = Digests(self, tape, refusals, caches, digits)
        comparisons = KeyComparisons(refusals, caches, digests)
        dict_caches = DictCaches(tape, refusals, caches, digests)
        cached_functions = CachedFunctions(self, tape, refusals, caches, memos, digests)
        opaque = OpaqueCalls(tape, refusals, journal, caches, digits, digests)
        kernels = KernelCalls(
            self,
            tape,
            refusals,
            journal,
            caches,
            classes,
            sites,
            catching,
            digits,
            digests,
            checks,
            "python" if outer else backend,
        )
        subclasses = Subclasses(self, tape, refusals)
        overrides = Overrides(self, subclasses)
        rules = BuiltinRules(self, tape, refusals, running_rules, opaque, kernels, sites, overrides)
        custom_rules = CustomRules(self, tape, running_rules, opaque)
        formatting = Formatting(self, digits)
        operators = Operators(
            self, tape, refusals, caches, classes, digits, digests, comparisons, dict_caches, kernels, rules
        )
        iteration = Iteration(self, tape, classes, opaque)
        items = Items(self, tape, refusals, caches, classes, digests, dict_caches, rules)
        attributes = Attributes(self, tape, refusals, caches, classes, comparisons, checks)
        construction = Construction(self, tape, classes, opaque)
        statements = Statements(self, tape, refusals, catching, iteration)
        wrappers = Wrappers(self, tape, cached_functions, opaque)
        methods = BuiltinMethods(
            self,
            tape,
            digits,
            digests,
            dict_caches,
            cached_functions,
            opaque,
            formatting,
            operators,
            iteration,
            items,
            attributes,
            construction,
            wrappers,
        )
        standard = StandardLibrary(
            self,
            tape,
            refusals,
            digits,
            digests,
            comparisons,
            formatting,
            operators,
            iteration,
            attributes,
            methods,
        )
        router = Router(
            self,
            tape,
            refusals,
            journal,
            caches,
            classes,
            digits,
            digests,
            opaque,
            kernels,
            rules,
            RuleShortcuts(self, tape, caches, sites, rules),
            custom_rules,
            construction,
            wrappers,
            methods,
            standard,
            LabelledCalls(self, tape, subclasses),
            Helpers(self, tape, caches, sites, cells, kernels, memos[0]),
        )
        self.digests, self.comparisons, self.dict_caches = digests, comparisons, dict_caches
        self.cached_functions, self.kernels = cached_functions, kernels
        self.hot_loops, self.router = (hot_loops := HotLoops(self, kernels)), router
        caches.sessions.add(self)

        # What rewritten code calls. Binding them here spares each operation a forwarding call.
        self.callee, self.call, self.interpret = router.callee, router.call, router.interpret
        self.binary, self.unary, self.compare = operators.binary, operators.unary, operators.compare
        self.contains, self.is_same, self.distance = operators.contains, operators.is_same, operators.distance
        self.getitem, self.setitem = items.getitem, items.setitem
        self.getattr, self.setattr = attributes.getattr_, attributes.setattr_
        self.items = Target(items.setitem, items.delitem)
        self.store_item, self.store_updated = items.store, items.store_updated
        self.attribute_target, self.dispatched_attributes = attributes.target, attributes.dispatched
        self.method, self.regions = router.method, sites.regions
        self.computed, self.intercepted = classes.computed, classes.intercepted
        self.loop_items, self.loop, self.finished = hot_loops.items, hot_loops.trips, hot_loops.finished
        self.open_item, self.update_item = statements.open_item, statements.update_item
        self.open_attribute, self.update_attribute = statements.open_attribute, statements.update_attribute
        self.context, self.subject = statements.context, statements.subject
        self.iterate, self.mapping = iteration.iterate, iteration.mapping
        self.unpack, self.unpack_each = iteration.unpack, iteration.unpack_each
        self.format, self.raise_refusal = formatting.format_, refusals.raise_latest

        # What handlers ask besides.
        self.mode, self.is_active, self.active_in = tape.mode, tape.is_active, tape.active_in
        self.reaches_active, self.reaches_active_outwards = tape.reaches_active, tape.reaches_active_outwards
        self.copy, self.detach, self.constant = tape.copy, tape.detach, tape.constant

    identity = staticmethod(unproxied)

    @classmethod
    def open(cls, backend: str, outer: Session | None = None) -> Self:
        """A session to `release` after one run. Making one costs more than a small function's gradient."""
        try:
            session = _idle[cls, backend, Sites.policy].pop() if outer is None else None
        except (KeyError, IndexError):
            session = None
        if not isinstance(session, cls) or session.router.generation != registry.generation:
            return cls(backend, outer)
        session.sites.refresh()
        return session

    def begin(self, subject: Hashable) -> None:
        """Start a run of this function. If the last was of it too, what still holds of that is kept."""
        self._runs_left -= 1
        is_same = subject is self._subject and self._runs_left > 0
        if not (is_same and self.router.is_current() and self.classes.resume()):
            self._subject, self._runs_left = subject, RUNS_KEPT
            self.classes.forget()
            self.router.forget_users()

    def call_subject(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """Make the run's outermost call. Dispatch nests deeply, so a long run gets room for its frames."""
        key, start = id(self._subject), time.thread_time()
        try:
            if key in _quick:
                return self.call(function, *args, **kwargs)
            return in_large_frame(self.call, function, *args, **kwargs)
        finally:
            (_quick.add if time.thread_time() - start < _LONG_RUN else _quick.discard)(key)

    def release(self) -> None:
        """Close it, and keep it for another run if nothing can still be using it."""
        self._end_run()
        is_in_use = self.router.has_lent_session or self.catching.depth or self.journal.depth
        if self.outer is PLAIN and not is_in_use and self.refusals.latest is None:
            self.kernels.failures.clear()
            self.digits.numerals.clear()
            self.digits.files.clear()
            _idle.setdefault((type(self), self.kernels.backend, self._policy), []).append(self)
        else:
            self.classes.forget()

    def refuse(self, kind: type[DifferentiationError], why: str, remedy: str = "") -> NoReturn:
        self.refusals.refuse(kind, why, remedy)

    def _cell(self, variable: str) -> CellType:
        """For a variable that the rewrite has added."""
        return CellType(self if variable == SESSION else getattr(self, variable.removeprefix(PREFIX)))

    def forget(self) -> None:
        """Empty the inline caches: a class, a function or a rule has changed."""
        self.classes.forget()
        self.router.forget()
        self.sites.refresh()

    def items_of_loop(self, label: str, iterable: Any, cells: Any, frame: FrameType) -> Any:
        assert self.checkpoints is not None
        return self.checkpoints.items_of_loop(label, iterable, cells, frame)

    def run(self, code: Executable, *inputs: Any) -> Any:
        """Run an inner session's kernel, differentiating its generated source."""
        if not self.reaches_active_outwards(inputs):
            return code.run(*inputs)
        return self.call(code.to_differentiate, *inputs)

    def close(self) -> None:
        """Generators that outlive the run go on as plain code."""
        self._end_run()
        self.classes.forget()

    def _end_run(self) -> None:
        if self.caches.refills:  # They have turned the inline caches off.
            self._subject = None
        self.tape.close()
        self.memos[0].clear()
        self.classes.restore()
        self.router.end_run()
        if self.outer is PLAIN:
            self.caches.clear()
        checkpoints, self.checkpoints = self.checkpoints, None
        if checkpoints is not None:
            checkpoints.close()


_quick: set[int] = set()
"""The identities of the subjects whose last run was not long."""
_idle: dict[tuple[type, str, Specialising], list[Session]] = {}


class ForwardSession(Session):
    _tape_class = ForwardTape
    tape: ForwardTape


class DirectionsSession(Session):
    _tape_class = DirectionsTape
    tape: DirectionsTape


class ReverseSession(Session):
    _tape_class = ReverseTape
    tape: ReverseTape
