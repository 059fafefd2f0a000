"""A solver's call in an exported module. The same code takes its derivative, from kernels written out."""

from __future__ import annotations

import os
from typing import Any, Protocol

from s2sad.cli import shipped
from s2sad.errors import UnsupportedError
from s2sad.ir.nodes import Function
from s2sad.solvers.typed import kernels
from s2sad.solvers.typed.operation import Derivative, LoweredSite, SolverSite

_FORMS = {form: name for name, form in vars(kernels).items() if isinstance(form, kernels.Form)}


class Writer(Protocol):
    def add_code(self, function: Function, name: str) -> str: ...

    def add_function(self, function: Any) -> str: ...

    def add_copy(self, module: str, name: str) -> str: ...

    def add_constant(self, name: str, value: Any) -> str: ...

    def module(self, module: str) -> str: ...


def written(value: Any, writer: Writer) -> str:
    """An expression that makes it again."""
    if not isinstance(value, (Derivative, LoweredSite)):
        raise UnsupportedError(
            "The derivative cannot be exported: it holds a second derivative of a solver.",
            "Use s2sad.hessian where s2sad is installed.",
        )
    if isinstance(value, Derivative):
        site, own = value.site, value.kernels
        codes = {
            writer.add_copy(kernels.__name__, _FORMS[form]): writer.add_code(
                code.function, f"{site.name}_{_FORMS[form].lower()}"
            )
            for form in site.kind.forms
            if (code := own[form]) is not None
        }
        made = _call(
            writer.add_function(shipped.Kernels),
            4,
            _table(codes, 8),
            varied=own.varied,
            may_jump=own.may_jump,
        )
        return _call(
            writer.add_function(Derivative), 0, writer.add_constant("solve", site), value.wanted, made
        )
    callbacks = {repr(name): writer.add_code(x, f"{value.name}_{name}") for name, x in value.sources.items()}
    return _call(
        writer.add_function(SolverSite),
        0,
        repr(value.name),
        [f"{os.path.basename(place.file)}:{place.line}" for place in value.lines],
        f"{writer.module('.'.join(value.solver.__module__.split('.')[:2]))}.{value.name}",
        writer.add_function(value.kind),
        input_count=value.input_count,
        output_count=value.output_count,
        names=value.names,
        callbacks=_table(callbacks, 4),
    )


def _table(entries: dict[str, str], indent: int) -> str:
    margin = "\n" + " " * indent
    return "{" + "".join(f"{margin}    {key}: {text}," for key, text in entries.items()) + margin + "}"


def _call(function: str, indent: int, *args: object, **kwargs: object) -> str:
    parts, margin = [*args, *(f"{name}={text}" for name, text in kwargs.items())], "\n" + " " * indent
    return f"{function}(" + "".join(f"{margin}    {part}," for part in parts) + margin + ")"
