"""From what the user's solve of an initial value problem did, the plan for its derivative."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from s2sad.solvers.callback import Callback
from s2sad.solvers.integrate.marching import Plan, as_mesh
from s2sad.solvers.jumps import Samples
from s2sad.solvers.linearised import flat
from s2sad.solvers.site import Site

METHODS = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
_ODEINT_TOLERANCE = 1.49012e-8
_MOST_OUTPUTS_AS_STEPS = 512
_NOT_FOR_THE_METHOD = {"fun", "t_span", "y0", "method", "t_eval", "dense_output", "events", "vectorized"}
# These describe the user's equation alone, or its first step, which the mesh has.
_NOT_FOR_THE_METHOD |= {"args", "jac", "jac_sparsity", "lband", "uband", "first_step", "min_step"}


def solve_ivp_settings(given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The class of the method, and its options."""
    method = given.get("method", "RK45")
    options = {name: value for name, value in given.items() if name not in _NOT_FOR_THE_METHOD}
    return getattr(integrate, method) if method in METHODS else method, options


def odeint_settings(given: dict[str, Any], samples: Samples) -> tuple[dict[str, Any], Any]:
    """The options of the same solve by `LSODA`, and the ends of the steps that it took."""
    options = {
        name: _ODEINT_TOLERANCE if given.get(name) is None else given[name] for name in ("rtol", "atol")
    }
    options["max_step"] = given.get("hmax") or np.inf
    times = np.array(samples.times)  # It calls the rate only at the end of a step.
    steps = times[_accepted(times)]
    if given.get("tcrit") is not None:  # Look between each pair of them, as well as at each.
        critical = as_mesh(given["tcrit"])
        steps = as_mesh(steps, np.linspace(critical[:-1], critical[1:], 5), critical)
    return options, steps


def _accepted(times: Any) -> Any:
    """The positions of the calls that every later one went beyond."""
    ahead = times if len(times) == 0 or times[-1] >= times[0] else -times
    least_later = np.minimum.accumulate(ahead[:0:-1])[::-1]
    return np.flatnonzero(ahead < np.append(least_later, np.inf))


def planned(
    site: Site,
    field: Callback,
    samples: Samples,
    method: Any,
    options: dict[str, Any],
    steps: Any,
    times: Any,
    states: Any,
) -> Plan:
    """`times` and the columns of `states` are the start of the user's solve, and then its outputs."""
    rtol = max(float(np.min(options.get("rtol", 1e-3))), 100 * np.finfo(float).eps)
    atol = float(np.min(options.get("atol", 1e-6))) or 1e-12 * rtol  # A tangent may start from zero.
    called = np.array(samples.times)
    kept = _accepted(called)
    path = np.empty((1 + len(states), 1 + len(kept)))
    path[0, 0], path[1:, 0], path[0, 1:] = times[0], states[:, 0], called[kept]
    path[1:, 1:] = samples.states()[kept].T if len(kept) else 0
    mesh = as_mesh(steps, times[:1])
    is_at_rest = (states == states[:, :1]).all(axis=1).any()
    if is_at_rest or (np.abs(flat(field.parameters)) <= 10 * atol).any():
        # A dose of zero leaves no mark on the steps. Look wherever the solver or the user looked.
        mesh = as_mesh(mesh, called, times[1 :: 1 + len(times) // _MOST_OUTPUTS_AS_STEPS])
    options, sizes = options | {"rtol": rtol, "atol": atol}, np.abs(states).max(axis=1)
    return Plan(
        method,
        options,
        rtol,
        atol,
        mesh,
        sizes,
        float(np.ptp(times)),
        path,
        site,
        site.derivative_failure(),
        site.mismatch(),
    )
