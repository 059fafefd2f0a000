"""Logistic regression and a two-layer network, trained on two noisy rings with generated gradients."""

import numpy as np

import s2sad


def linear(model, points):
    return points @ model["weights"] + model["bias"]


def network(model, points):
    return linear(model["output"], np.tanh(linear(model["hidden"], points)))


def cross_entropy(model, predict, points, labels):
    scores = predict(model, points)
    return np.mean(np.logaddexp(0.0, scores) - labels * scores)


def moved(model, gradient, rate):
    if isinstance(model, dict):
        return {name: moved(model[name], gradient[name], rate) for name in model}
    return model - rate * gradient


def train(model, predict, points, labels):
    """Gradient descent. Gives the share of points that end on the right side."""
    loss_and_gradient = s2sad.value_and_grad(cross_entropy)
    for _ in range(400):
        loss, gradient = loss_and_gradient(model, predict, points, labels)
        model = moved(model, gradient, rate=0.5)
    accuracy = np.mean((predict(model, points) > 0) == labels)
    print(f"{predict.__name__:>8}: loss {loss:.3f}, accuracy {accuracy:.0%}")
    return accuracy


def main():
    rng = np.random.default_rng(0)
    labels = np.arange(400) % 2
    angles, radii = rng.uniform(0, 2 * np.pi, 400), 1 + labels + 0.15 * rng.normal(size=400)
    points = np.column_stack([radii * np.cos(angles) + 0.4 * labels, radii * np.sin(angles)])

    def layer(*shape):
        return {"weights": rng.normal(size=shape) / np.sqrt(shape[0]), "bias": np.zeros(shape[1:])}

    by_line = train(layer(2), linear, points, labels)
    by_network = train({"hidden": layer(2, 12), "output": layer(12)}, network, points, labels)
    assert 0.5 < by_line < 0.9 < by_network


if __name__ == "__main__":
    main()
