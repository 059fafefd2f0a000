"""`scipy.differentiate.derivative`, on which its `jacobian` and `hessian` are built."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import differentiate

from s2sad.solvers import steered
from s2sad.solvers.capture import Captured
from s2sad.solvers.implicit import revalued
from s2sad.solvers.invocation import Call, solves


@solves([differentiate.derivative])
def _derivative(call: Call) -> Any:
    f, result = Captured(call.session, call.function), call.run()
    slope = steered.with_derivatives(call, f, result, lambda each: (each.df, each.error), callback=None)
    x = call.session.call(np.broadcast_to, call.given["x"], np.shape(result.x))
    return call.completed(result, "error", df=slope, x=revalued(call.session, result.x, x))
