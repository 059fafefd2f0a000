"""From a tree of lines to text: drop what is dead, fold temporaries, release memory, indent."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from s2sad.backend.native.loops.affine import grouped
from s2sad.backend.native.loops.code import Body, Compound, Line, Writer, lines_of, names_in
from s2sad.backend.native.loops.polling import add_polls

_FOLDED_WIDTH = 100


def finished(code: Writer) -> list[str]:
    body = code.scopes[0].body
    _drop_dead(body, _live_steps(body))
    add_polls(body, code)
    uses = Counter(name for step in lines_of(body) for name in names_in(step.text))
    _fold(body, uses)
    _release(body)
    return list(_indented(body, "    "))


def _live_steps(body: Body) -> set[Line | Compound]:
    parents: dict[Line | Compound, Compound] = {}
    servers: dict[str, list[Line | Compound]] = defaultdict(list)
    pending: list[Line | Compound] = []
    for step in lines_of(body):
        if isinstance(step, Compound):
            parents.update((inner, step) for block in step.bodies for inner in block)
            continue
        pending += [step] * step.needed
        for name in step.serves:
            servers[name].append(step)
    live: set[Line | Compound] = set()
    while pending:
        if (step := pending.pop()) not in live:
            live.add(step)
            pending += [parents[step]] if step in parents else []
            for name in [*names_in(step.text), *(_also_read(step) if isinstance(step, Line) else ())]:
                pending += servers.pop(name, ())
    return live


def _also_read(line: Line) -> list[str]:
    return [*line.reads, *names_in(line.work)]


def _drop_dead(body: Body, live: set[Line | Compound]) -> None:
    read = {name for step in live for name in names_in(step.text)}
    for block in [body, *(block for step in live if isinstance(step, Compound) for block in step.bodies)]:
        block[:] = [step for step in block if step in live]
        for step in block:
            step.owns = [name for name in step.owns if name in read]


def _fold(body: Body, uses: Counter[str]) -> None:
    """Put a temporary's value where it is used, if that is the only place and nothing changes in between."""
    waiting: dict[str, Line] = {}
    folded = set()
    for step in body:
        if isinstance(step, Compound):
            for block in step.bodies:
                _fold(block, uses)
        for name in () if step.text.startswith("while ") else names_in(step.text):
            source = waiting.pop(name, None)
            if source and source.value and len(step.text) + len(source.value) < _FOLDED_WIDTH:
                step.text = _replaced(step.text, name, source.value)
                folded.add(source)
        if isinstance(step, Line) and step.value is not None:
            step.value = step.text.partition(" = ")[2]
            if uses[step.serves[0]] == 2:
                waiting[step.serves[0]] = step
        else:
            waiting.clear()
    body[:] = [step for step in body if step not in folded]


def _replaced(text: str, name: str, value: str) -> str:
    found = re.search(rf"(?<![\w.]){name}(?!\w)", text)
    assert found
    before, after = text[: found.start()], text[found.end() :]
    alone = before.endswith(("= ", "(", "[", ", ")) and before[-3:-1] not in ("<=", ">=", "==", "!=")
    alone = (alone or before == "if ") and after[:1] in ("", ")", "]", ",")
    return before + (value if alone else grouped(value)) + after


def _release(body: Body) -> set[str]:
    """Release each reference after the last statement that mentions it. Gives the names mentioned."""
    last: dict[str, int] = {}
    for position, step in enumerate(body):
        mentioned = {*names_in(step.text), *step.owns}
        if isinstance(step, Compound):
            mentioned.update(step.mentions, *map(_release, step.bodies))
        last.update(dict.fromkeys(mentioned, position))
    releases = defaultdict(list)
    for step in body:
        for name in step.owns:
            releases[last[name]].append(Line(f"nt.release({name})"))
    body[:] = [each for position, step in enumerate(body) for each in (step, *releases[position])]
    return set(last)


def _indented(body: Body, indent: str) -> Iterator[str]:
    for step in body:
        if isinstance(step, Line):
            yield from [indent + step.text] if step.text else []
            continue
        if step.comment:
            yield f"{indent}# {step.comment}"
        first, *others = [list(_indented(block, indent + "    ")) for block in step.bodies]
        yield from [f"{indent}{step.text}:", *(first or [f"{indent}    pass"])]
        if any(others):
            yield from [f"{indent}else:", *others[0]]
