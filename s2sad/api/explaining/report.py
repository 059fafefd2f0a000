"""The report, as text and for a notebook."""

from __future__ import annotations

import dataclasses
import html
import os
from collections.abc import Sequence
from typing import NamedTuple

from s2sad.errors import Position
from s2sad.syntax.source import is_library_file

MOST_NOTES = 6


class Note(NamedTuple):
    """`calls` lead to the line that it is about, if there is one."""

    calls: Sequence[Position]
    text: str
    advice: str = ""

    @property
    def position(self) -> Position | None:
        """The last line that the user can change."""
        own = [each for each in self.calls if not is_library_file(each.file)]
        return (own or self.calls)[-1] if self.calls else None

    @property
    def place(self) -> str:
        if (position := self.position) is None:
            return ""
        return f"{position.file.removeprefix(os.path.join(os.getcwd(), ''))}:{position.line}"

    @property
    def code(self) -> str:
        return self.position.text if self.position else ""


@dataclasses.dataclass(repr=False)
class Explanation:
    """What runs natively, what holds speed back, and what the trace holds."""

    title: str
    sections: list[tuple[str, Sequence[Note]]] = dataclasses.field(default_factory=list)

    def add(self, heading: str, notes: Sequence[Note] = ()) -> None:
        rest = [Note((), f"... and {len(notes) - MOST_NOTES} more")] * (len(notes) > MOST_NOTES)
        self.sections.append((heading, [*notes[:MOST_NOTES], *rest]))

    def __repr__(self) -> str:
        lines = [self.title]
        for heading, notes in self.sections:
            lines += ["", heading]
            for note in notes:
                first, *others = filter(None, [f"{note.place}  {note.code}".strip(), note.text, note.advice])
                lines += [f"  {first}", *[f"    {line}" for line in others]]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def item(note: Note) -> str:
            place, code, text, advice = map(html.escape, (note.place, note.code, note.text, note.advice))
            parts = place and f"{place} <code>{code}</code>", text, advice and f"<em>{advice}</em>"
            return f"<li>{'<br>'.join(filter(None, parts))}</li>"

        sections = (
            f"<p>{html.escape(x)}</p><ul>{''.join(map(item, notes))}</ul>" for x, notes in self.sections
        )
        return f"<p><strong>{html.escape(self.title)}</strong></p>{''.join(sections)}"


def in_bytes(count: float) -> str:
    for unit in "bytes", "kB", "MB", "GB":
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
