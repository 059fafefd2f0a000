"""What marks code that the reverse sweep runs again, and what it then calls."""

from __future__ import annotations

from s2sad.ir.primitive import Constant
from s2sad.ir.types import BOOL, INT, Opaque
from s2sad.rules.define import primitive
from s2sad.runtime import markers, schedule

# As effects, the markers stay where they are until a transform reads them.
for _function, _parameters in (
    (markers.from_snapshots, "snapshots"),
    (markers.recompute_from, ""),
    (markers.recompute_to, ""),
    (markers.recovers, "inputs recovered"),
    (schedule.set_random_state, "generator state"),
):
    primitive(_function, _parameters, Constant(), infer=lambda *operands: (), effect=True)
primitive(markers.inverting, "", Constant(), infer=BOOL, effect=True)
primitive(schedule.random_state, "generator", Constant(), infer=Opaque(), effect=True)
primitive(schedule.trip_count, "start stop step", Constant(), infer=INT)
primitive(schedule.default_snapshots, "steps", Constant(), infer=INT)
primitive(schedule.steps_to_snapshot, "steps snapshots", Constant(), infer=INT)
