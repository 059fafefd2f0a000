"""One run of a function under one derivative. A session only connects the parts that do the work."""

from __future__ import annotations

from collections.abc import Callable
from types import CellType
from typing import Any, NoReturn, Protocol

from s2sad.compiler.executable import Executable
from s2sad.errors import DifferentiationError
from s2sad.rules.registry import Rule
from s2sad.taping.caches.comparisons import KeyComparisons
from s2sad.taping.caches.decorated import CachedFunctions
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.caches.tables import DictCaches
from s2sad.taping.calls.methods import BuiltinMethods
from s2sad.taping.calls.routing import Router
from s2sad.taping.calls.standard import StandardLibrary
from s2sad.taping.calls.wrappers import Wrappers
from s2sad.taping.digits import Digits
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.builtin_rules import BuiltinRules
from s2sad.taping.operations.custom_rules import CustomRules
from s2sad.taping.operations.hot_loops import LoopRun
from s2sad.taping.operations.kernel_calls import Catching, KernelCalls
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.protocols.attributes import Attributes
from s2sad.taping.protocols.construction import Construction
from s2sad.taping.protocols.formatting import Formatting
from s2sad.taping.protocols.items import Items
from s2sad.taping.protocols.iteration import Iteration
from s2sad.taping.protocols.operators import Operators
from s2sad.taping.protocols.statements import Statements, Target
from s2sad.taping.refusals import Refusals
from s2sad.taping.replay.journal import Journal
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import PLAIN, Plain
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.table import unproxied
from s2sad.taping.trampolines import PatchedClasses


class Checkpoints(Protocol):
    """What `taping.checkpoint` attaches to a session, once the function asks for recomputation."""

    def items_of_loop(self, number: int, source: Any, closure: Any, /) -> Any: ...

    def close(self) -> None: ...


class Session(Boundary):
    """Rewritten code calls it for each operation, and so do the handlers in `rules` and `solvers`."""

    _tape_class: type[Tape]

    def __init__(self, backend: str, outer: Session | None = None, journal: Journal | None = None) -> None:
        self.outer: Session | Plain = outer or PLAIN
        self.chain: tuple[Session, ...] = (self, *self.outer.chain)
        self.checkpoints: Checkpoints | None = None

        # The state. Nested sessions share the journal and what is known of caches.
        refusals = Refusals(outer.refusals if outer else None)
        tape = self._tape_class(self.outer, outer.tape if outer else None, refusals)
        digits = Digits(tape, refusals, outer.digits if outer else None)
        catching = Catching(outer.catching if outer else None)
        caches = outer.caches if outer else CacheState()
        journal = journal or (outer.journal if outer else Journal())
        memos = ({}, *outer.memos) if outer else ({},)
        patched, cell = PatchedClasses(), CellType(self)
        running_rules: list[Rule] = []
        self.refusals: Refusals = refusals
        self.tape: Tape = tape
        self.digits: Digits = digits
        self.catching: Catching = catching
        self.caches: CacheState = caches
        self.journal: Journal = journal
        self.memos: tuple[dict[Any, Any], ...] = memos
        self.patched = patched
        checks = outer.checked_attributes if outer else {}
        self.checked_attributes: dict[str, Callable[[Any], None]] = checks
        """By name, what a rule wants checked of an object before that attribute of it is read."""

        # The parts. Each is given earlier ones, and reaches later ones only through `self`, a `Dispatcher`.
        digests = Digests(self, tape, refusals, caches, digits)
        comparisons = KeyComparisons(refusals, caches, digests)
        dict_caches = DictCaches(tape, refusals, caches, digits, digests)
        cached_functions = CachedFunctions(self, tape, refusals, caches, memos, digests)
        opaque = OpaqueCalls(tape, refusals, journal, caches, digits, digests)
        kernels = KernelCalls(
            self,
            tape,
            refusals,
            journal,
            caches,
            patched,
            catching,
            digits,
            digests,
            checks,
            "python" if outer else backend,
        )
        rules = BuiltinRules(self, tape, refusals, running_rules, opaque, kernels)
        custom_rules = CustomRules(self, tape, running_rules, opaque)
        formatting = Formatting(self, digits)
        operators = Operators(
            self, tape, refusals, caches, digits, digests, comparisons, dict_caches, kernels, rules
        )
        iteration = Iteration(self, opaque)
        items = Items(self, tape, refusals, caches, digests, dict_caches, rules)
        attributes = Attributes(self, tape, refusals, caches, patched, comparisons, checks)
        construction = Construction(self, patched, opaque)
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
            cell,
            digits,
            digests,
            opaque,
            kernels,
            rules,
            custom_rules,
            construction,
            wrappers,
            methods,
            standard,
        )
        self.digests, self.comparisons, self.dict_caches = digests, comparisons, dict_caches
        self.cached_functions, self.kernels = cached_functions, kernels

        # What rewritten code calls. Binding them here spares each operation a forwarding call.
        self.callee, self.call, self.interpret = router.callee, router.call, router.interpret
        self.binary, self.unary, self.compare = operators.binary, operators.unary, operators.compare
        self.contains, self.is_same, self.distance = operators.contains, operators.is_same, operators.distance
        self.getitem, self.setitem = items.getitem, items.setitem
        self.getattr, self.setattr = attributes.getattr_, attributes.setattr_
        self.items = Target(items.setitem, items.delitem)
        self.attributes = Target(attributes.setattr_, attributes.delattr_)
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

    def refuse(self, kind: type[DifferentiationError], why: str, remedy: str = "") -> NoReturn:
        self.refusals.refuse(kind, why, remedy)

    def loop(self, number: int) -> LoopRun:
        return LoopRun(self, self.kernels, number)

    def items_of_loop(self, number: int, iterable: Any, cells: Any) -> Any:
        if self.checkpoints is None:
            return iterable
        return self.checkpoints.items_of_loop(number, iterable, cells)

    def run(self, code: Executable, *inputs: Any) -> Any:
        """Run an inner session's kernel, differentiating its generated source."""
        if not self.reaches_active_outwards(inputs):
            return code.run(*inputs)
        return self.call(code.python, *inputs)

    def close(self) -> None:
        """Generators that outlive the run go on as plain code."""
        self.tape.close()
        self.memos[0].clear()
        self.patched.restore()
        if self.outer is PLAIN:
            self.caches.clear()
        checkpoints, self.checkpoints = self.checkpoints, None
        if checkpoints is not None:
            checkpoints.close()


class ForwardSession(Session):
    _tape_class = ForwardTape
    tape: ForwardTape


class ReverseSession(Session):
    _tape_class = ReverseTape
    tape: ReverseTape
