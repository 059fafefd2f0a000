"""The gradient of a function of a gradient: `grad` is called inside the function that is differentiated."""

import numpy as np

from s2sad import grad, jvp


def potential(x, charge=1.0):
    return charge / np.linalg.norm(x)


def cost(field):
    return np.sum(field) ** 3


def cost_at(x, charge=1.0):
    return cost(grad(potential)(x, charge))


x = np.array([1.0, 2.0, 2.0])
direct = grad(cost_at)(x)

# By the chain rule, it is the derivative of the potential's gradient along the cost's gradient.
field = grad(potential)(x)
_, by_hand = jvp(grad(potential), (x,), (grad(cost)(field),))
print("directly:         ", direct)
print("by the chain rule:", by_hand)
np.testing.assert_allclose(direct, by_hand)

# The mixed derivative needs no matrix either. The cost is cubic in the charge, which gives a check.
by_charge = grad(cost_at, "charge")(x, 2.0)
print("by the charge:    ", by_charge)
np.testing.assert_allclose(by_charge, 3 * cost_at(x, 2.0) / 2.0)

print(grad(cost_at).source(x))
