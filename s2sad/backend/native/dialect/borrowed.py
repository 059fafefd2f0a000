"""Helpers of `runtime` that Numba can compile as they are."""

from s2sad.backend.native.dialect.scalars import helper
from s2sad.runtime.schedule import default_snapshots, steps_to_snapshot, trip_count
from s2sad.runtime.special import polygamma

for _function in (default_snapshots, steps_to_snapshot, trip_count, polygamma):
    helper(_function)
