"""Which names of NumPy and `math` no longer mean what the rules took them to, as under `mock.patch`."""

from __future__ import annotations

import math

import numpy as np

_AS_LOADED = [(vars(module), dict(vars(module))) for module in (np, np.linalg, math)]


def rebound_names() -> set[str]:
    """What is made while there are any must not outlive them."""
    return {
        name
        for now, before in _AS_LOADED
        for name, value in before.items()
        if now.get(name) is not value and not name.startswith("_")
    }
