"""The parameters of an exported function: their checks, and how they map onto the generated code's inputs."""

from __future__ import annotations

import ast
import builtins
import dataclasses
import enum
import inspect
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.backend.printing import to_text
from s2sad.backend.python.idioms import negated
from s2sad.backend.python.scope import identifier
from s2sad.cli import shipped
from s2sad.cli.bundle import Bundle
from s2sad.cli.lowered import Lowered
from s2sad.cli.targets import Target
from s2sad.compiler.containers import contents_of
from s2sad.compiler.pipeline import Key, argument_of
from s2sad.errors import UnsupportedError
from s2sad.frontend.entry import Placeholder
from s2sad.frontend.program import Path
from s2sad.ir.nodes import Var, inputs_of, walk
from s2sad.ir.types import (
    FLOAT,
    INT,
    Array,
    Numeric,
    Opaque,
    Scalar,
    Type,
    dtype_of,
    is_mutable,
    type_of_value,
)
from s2sad.rules.core.effects import GENERATORS
from s2sad.syntax.signatures import signature_of

Steps = tuple[Any, ...]
"""The keys that lead into an argument."""

_MOST_CHECKS = 200
"""Of one constant argument. A larger one is written into the module."""
_MAX_DEPTH = 32


class Field(str):
    """A step that is read as an attribute."""


class Check(NamedTuple):
    condition: str
    subject: str
    wanted: str
    error: str = "TypeError"

    def lines(self) -> list[str]:
        message = f"{self.subject} must be {self.wanted}: this derivative was made for that"
        tree = ast.parse(self.condition, mode="eval").body
        test = f"not ({self.condition})" if isinstance(tree, ast.BoolOp) else ast.unparse(negated(tree))
        return [f"if {test}:", f"    raise {self.error}({to_text(ast.Constant(message)).strip()})"]


def type_of_example(example: Any) -> Type:
    return example.type if isinstance(example, Placeholder) else type_of_value(example)


def mapped(change: Callable[[Any, Steps], Any], tree: Any, steps: Steps = ()) -> Any:
    """The same tuples, lists and dicts round `change(leaf, steps)`."""
    if type(tree) is dict:
        return {key: mapped(change, item, (*steps, key)) for key, item in tree.items()}
    if type(tree) in (tuple, list):
        return type(tree)(mapped(change, item, (*steps, k)) for k, item in enumerate(tree))
    return change(tree, steps)


def parts_of(example: Any) -> dict[Any, Any] | None:
    """What each step leads to, if this is a container that an exported function can take."""
    if type(example) is dict:
        return example if all(type(key) in (str, int) for key in example) else None
    if type(example) in (tuple, list):
        return dict(enumerate(example))
    if isinstance(example, tuple) and hasattr(example, "_fields"):
        return dict(zip(map(Field, example._fields), example))
    contents = None if isinstance(example, Placeholder) else contents_of(example)
    if contents and contents[0] == "attribute" and all(map(str.isidentifier, contents[1])):
        return dict(zip(map(Field, contents[1]), contents[2]))
    return None


def _mutable_classes(examples: Iterable[Any]) -> Counter[type]:
    """How often each class of list, dict or object is met in them, or in their first so many parts."""
    found, pending = Counter[type](), list(examples)
    for example in itertools.islice(pending, 10 * _MOST_CHECKS):  # The list grows as parts are found.
        if (parts := parts_of(example)) is not None:
            found[type(example)] += not isinstance(example, tuple)
            pending += parts.values()
    return found


def subscripted(name: str, steps: Steps) -> str:
    return name + "".join(f".{step}" if isinstance(step, Field) else f"[{step!r}]" for step in steps)


def converted(text: str, type_: Type) -> str:
    """A number or an array, as exactly this type."""
    if isinstance(type_, Scalar):
        return f"{'' if type_.cls.__module__ == 'builtins' else 'np.'}{type_.cls.__name__}({text})"
    return f"np.asarray({text}, np.{dtype_of(type_)})" if isinstance(type_, Array) else f"1.0 * {text}"


class Interface:
    def __init__(self, target: Target, lowered: Lowered, bundle: Bundle) -> None:
        self.target, self.lowered, self.bundle = target, lowered, bundle
        self.examples: dict[Key, Any] = dict([*enumerate(lowered.args), *lowered.kwargs.items()])
        self.parameters = self._parameters()
        reserved = bundle.names() | {"results", "cotangent", *vars(shipped), *vars(builtins)}
        self.names = {key: parameter.name for key, parameter in self.parameters.items()}
        """What the checks call each argument: as the user does, unless that would hide something."""
        for key, name in self.names.items():
            while name in reserved:
                name += "_"
            self.names[key] = name
            reserved.add(name)
        self._classes = _mutable_classes(self.examples.values())
        self.frozen = {key for key in self.examples if key not in lowered.keys and not self._can_follow(key)}
        """The arguments whose data is written into the module, and must be the same on every call."""

    def _can_follow(self, key: Key) -> bool:
        """Whether a few checks show that an argument is like its example, and its inputs can be named."""
        example, paths = self.examples[key], self.lowered.compiled.program.paths
        if parts_of(example) is not None and any(path[-1][0] == "column" for path in paths):
            return False  # Data is read in as columns, and one column may draw on several arguments.
        if self.lowered.leaves_state and any(self._classes[cls] > 1 for cls in _mutable_classes([example])):
            return False  # Whether two of its objects are the same one may matter.
        try:
            for path in paths:
                if argument_of(path) == key:
                    self.steps_of(path)
            return len(list(itertools.islice(self._checks_by_part(key), _MOST_CHECKS))) < _MOST_CHECKS
        except UnsupportedError:
            return False

    def _parameters(self) -> dict[Key, inspect.Parameter]:
        """The target's own where it has them. Those after one that is left out can only be keywords."""
        signature = signature_of(self.target.function).parameters
        positional = [x for x in signature.values() if x.kind <= x.POSITIONAL_OR_KEYWORD]
        found: dict[Key, inspect.Parameter] = {}
        order = {name: position for position, name in enumerate(signature)}
        keywords = sorted(self.lowered.kwargs, key=lambda name: order.get(name, len(order)))
        key: Key
        for key in (*range(len(self.lowered.args)), *keywords):
            in_turn = positional[len(found)] if len(found) < len(positional) else None
            name = key if isinstance(key, str) else in_turn.name if in_turn else f"argument{key}"
            by_position = isinstance(key, int) or (in_turn is not None and in_turn.name == key)
            by_position &= all(x.kind is not x.KEYWORD_ONLY for x in found.values())
            kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if by_position else inspect.Parameter.KEYWORD_ONLY
            default = signature[name].default if name in signature else inspect.Parameter.empty
            found[key] = inspect.Parameter(name, kind, default=default)
        return found

    def steps_of(self, path: Path) -> Steps:
        """The one spelling of a path into an argument: `p[-1]`, `p[1]` and `p.b` may be the same part."""
        example, steps = self.examples[path[0][1]], list[Any]()
        for step, key in path[1 : -1 if path[-1][0] == "asarray" else None]:
            parts = parts_of(example) or {}
            if step == "item" and isinstance(example, (tuple, list)):
                key = list(parts)[key]
            if step not in ("item", "attribute") or key not in parts:
                raise self._refusal(f"it reads {key!r}, which is not a part of its argument")
            example = parts[key]
            steps.append(Field(key) if step == "attribute" else key)
        return tuple(steps)

    def _refusal(self, why: str) -> UnsupportedError:
        return UnsupportedError(
            f"{self.target.name} cannot be exported: {why}.",
            "An exported function takes numbers, arrays, strings and None, in tuples, lists, dicts and "
            "ordinary objects. Export a small wrapper that supplies the rest.",
        )

    def promotions(self) -> Iterator[str]:
        """Lines that let integers count as float64, where the example was an array of them."""
        given: dict[Key, Any] = dict([*enumerate(self.target.args), *self.target.kwargs.items()])
        for key in self.lowered.keys:
            if isinstance(given.get(key), np.ndarray) and given[key].dtype.kind in "iu":
                name = self.names[key]
                yield f'if type({name}) is np.ndarray and {name}.dtype.kind in "iu":'
                yield f"    {name} = {name}.astype(np.float64)"

    def checks(self, key: Key) -> list[Check]:
        if key not in self.frozen:
            return list(self._checks_by_part(key))
        subject, digest = self.parameters[key].name, shipped._digest(self.examples[key])
        if digest is None:
            raise self._refusal(f"{subject} is or holds something other than data, such as a function")
        condition = f"{self.bundle.add_function(shipped._digest)}({self.names[key]}) == {digest!r}"
        return [Check(condition, subject, "the same data as at the export", "ValueError")]

    def _checks_by_part(self, key: Key) -> Iterator[Check]:
        pending: list[tuple[Any, Steps]] = [(self.examples[key], ())]
        while pending:
            example, steps = pending.pop()
            text, cls = subscripted(self.names[key], steps), type(example)
            subject = subscripted(self.parameters[key].name, steps)
            parts = parts_of(example)
            keys = list(parts or ())
            if len(steps) > _MAX_DEPTH:
                raise self._refusal(f"{self.parameters[key].name} holds itself, or is nested too deeply")
            if parts is None:
                yield self._leaf_check(key, steps, example, text, subject)
            elif cls is dict:
                yield Check(
                    f"type({text}) is dict and list({text}) == {keys}", subject, f"a dict with keys {keys}"
                )
            elif cls in (tuple, list):
                condition = f"type({text}) is {cls.__name__} and len({text}) == {len(keys)}"
                if len(keys) > 8 and set(map(type, example)) == {float} and key not in self.lowered.keys:
                    condition += f" and all(isinstance(item, float) for item in {text})"
                    yield Check(condition, subject, f"a {cls.__name__} of {len(keys)} floats")
                    continue
                yield Check(condition, subject, f"a {cls.__name__} of {len(keys)}")
            else:
                # By name, since the exported module does not import the user's.
                condition = f"type({text}).__name__ == {cls.__name__!r}"
                if not isinstance(example, tuple) and not dataclasses.is_dataclass(example):
                    names = self.bundle.add_function(shipped._attributes)
                    condition += f" and sorted({names}({text})) == {sorted(map(str, keys))}"
                yield Check(condition, subject, f"a {cls.__name__}")
            pending += [(part, (*steps, step)) for step, part in reversed((parts or {}).items())]

    def _leaf_check(self, key: Key, steps: Steps, example: Any, text: str, subject: str) -> Check:
        type_, is_array = type_of_example(example), f"type({text}) is np.ndarray"
        is_integer = f"type({text}) is int"
        if example is None or type(example) is bool:
            return Check(f"{text} is {example}", subject, str(example), "ValueError")
        if type(example) is str or (isinstance(type_, Scalar) and self._is_pinned(key, steps)):
            literal = self.bundle.literal(example, subject)
            return Check(
                f"type({text}) is {self.bundle.literal(type(example), subject)} and {text} == {literal}",
                subject,
                literal,
                "ValueError",
            )
        if isinstance(type_, Numeric):
            condition = f"isinstance({text}, (int, float)) or ({is_array} and {text}.dtype == np.float64)"
            return Check(condition, subject, "a float or a float64 array")
        if isinstance(type_, Array):
            condition = f"{is_array} and {text}.dtype == np.{type_.dtype} and {text}.ndim == {type_.ndim}"
            return Check(condition, subject, f"a {type_.ndim}-d {type_.dtype} array")
        if type_ in (FLOAT, Scalar(np.float64)):
            return Check(
                f"isinstance({text}, float)" + f" or {is_integer}" * (key in self.lowered.keys),
                subject,
                "a float",
            )
        if type_ == INT:
            return Check(f"{is_integer} or isinstance({text}, np.integer)", subject, "an int")
        if isinstance(example, enum.Enum):
            condition = f"(type({text}).__name__, {text}.name) == {type(example).__name__, example.name}"
            return Check(condition, subject, str(example), "ValueError")
        if isinstance(type_, Scalar) or type(example) in GENERATORS:
            cls = self.bundle.literal(type_.cls if isinstance(type_, Scalar) else type(example), subject)
            return Check(f"type({text}) is {cls}", subject, f"a {cls.removeprefix('np.')}")
        raise self._refusal(f"{subject} has type {type(example).__name__}")

    def _is_pinned(self, key: Key, steps: Steps) -> bool:
        """Whether the code holds for this value of a number only, as it does for an axis."""
        pinned = self.lowered.compiled.program.pinned
        return any(argument_of(path) == key and self.steps_of(path) == steps for path in pinned)

    def inputs(self) -> list[str]:
        """An expression for each input. What does not come from an argument becomes a constant."""
        program, (_, args, kwargs, keys, *_) = self.lowered.compiled.program, self.lowered
        values = program.bind(self.target.function, args, kwargs)
        assert values is not None
        texts, memory = [], Memory(program.function)
        for var, path, value in zip(program.function.params, program.paths, values):
            key = argument_of(path)
            if key is None or key in self.frozen:
                name = self._constant(var, None if path[-1][0] == "state" else value)
                # What is not written back must not be changed in part either.
                is_kept = (self.lowered.leaves_state or key is not None) and is_mutable(var.type)
                if is_kept and (memory.is_written(var) or any(x.writes for x in memory.storage(var))):
                    name = f"{self.bundle.module('copy')}.deepcopy({name})"
                texts.append(name)
                continue
            text = subscripted(self.names[key], self.steps_of(path))
            as_given = isinstance(var.type, (Array, Opaque)) or (
                isinstance(var.type, Numeric) and key not in keys
            )
            texts.append(text if as_given and path[-1][0] != "asarray" else converted(text, var.type))
        return texts

    def _constant(self, var: Var, value: Any) -> str:
        if value is None:
            return "None"
        name = f"_{(identifier(var.name) or 'constant').upper()}"
        try:
            self.bundle.literal(value, var.name or "a constant")
        except UnsupportedError as error:
            uses = (x for x in walk(self.lowered.compiled.program.function.body) if var in inputs_of(x))
            error.calls = next((tuple(use.origin) for use in uses if use.origin), ())
            raise
        while name in self.names.values():
            name += "_"
        return self.bundle.add_constant(name, value, self.names.values())
