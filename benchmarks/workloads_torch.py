"""The three vectorised programs, for PyTorch in eager mode."""

import torch


def logistic(w, features, labels):
    z = features @ w
    return torch.mean(torch.logaddexp(z.new_zeros(()), z) - labels * z) + 0.01 * torch.sum(w**2)


def mlp(params, inputs, targets):
    w1, b1, w2, b2 = params
    log_probs = torch.log_softmax(torch.tanh(inputs @ w1 + b1) @ w2 + b2, dim=1)
    return -torch.sum(log_probs * targets) / len(inputs)


def mixture(params, points):
    means, log_scales, log_weights = params
    z = (points[:, None, :] - means) * torch.exp(-log_scales)
    scores = log_weights - torch.sum(log_scales, dim=1) - 0.5 * torch.sum(z**2, dim=2)
    return torch.sum(torch.logsumexp(scores, dim=1))
