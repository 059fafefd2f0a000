"""Reading an outside object whose class extends `dict` or `list`, as settings with dotted access do."""

from __future__ import annotations

import operator
from typing import Any

from s2sad.frontend.guards.classes import is_library_owned
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, Args, External, Keywords, Value

_METHODS = (dict.get, dict.keys, dict.values, dict.items, list.index, list.count)
_READS: dict[Any, Any] = {method: method for method in _METHODS} | {
    vars(cls)[f"__{read.__name__}__"]: read
    for cls in (dict, list)
    for read in (operator.getitem, operator.contains, len, iter)
}


def _plain_copy(container: Any) -> Any:
    return dict(dict.items(container)) if isinstance(container, dict) else list.copy(container)


def call(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Value:
    """A copy serves, since a method that changes such an object is not compiled."""
    owner = args[0] if args and function in _READS else None
    if type(owner) is not External or not isinstance(owner.value, function.__objclass__):
        return NOT_HANDLED
    users = [cls for cls in type(owner.value).__mro__ if not is_library_owned(cls)]
    if not users or hasattr(owner.value.__class__, "__missing__") or ev.world.is_varied(owner.path):
        return NOT_HANDLED
    text = f"{ev.world.guards.refer(_plain_copy)}({owner.text})"
    copy = ev.world.read(_plain_copy(owner.value), text, owner.path, owner.name)
    return ev.call(_READS[function], (copy, *args[1:]), kwargs)
