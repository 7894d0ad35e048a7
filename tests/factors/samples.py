"""A small network with two communities, self-excitation and one stray edge."""

import numpy as np

import hawkesreg as hr

DECAYS = [1.0, 8.0]
FORMULA = f"node ~ Exp(node, decay={DECAYS})"
MEMBERS = np.repeat([0, 1, -1], [7, 5, 2])
STRAY = 12, 0


def two_communities():
    tensor = np.zeros((14, 14, 2))
    tensor[:7, :7, 0] = 0.07 * np.outer(np.linspace(0.7, 1.3, 7), np.linspace(1.2, 0.8, 7))
    tensor[7:12, 7:12, 1] = 0.08
    tensor[..., 1] += 0.2 * np.eye(14)
    tensor[(*STRAY, 0)] = 0.3
    return hr.HawkesProcess(np.full(14, 0.2), tensor, hr.Exp(DECAYS))


def error(res, truth=None):
    return hr.metrics.estimation_error(
        res.tensor, two_communities().tensor if truth is None else truth
    )
