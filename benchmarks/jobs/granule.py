"""The steady state of 1,000 mitral and 20,000 granule cells, for 100 odours."""

from functools import partial

import numpy as np

from benchmarks.job import Job, Peer
from olfdata import granule

_THRESHOLD = 5.0
_ODOURS, _ODOURS_FOR_NNLS = 100, 1
# Every contender must give the mitral responses to within this.
_ACCURACY = 1e-4


def _bulb(folder, odours=_ODOURS):
    inputs = np.random.default_rng(0).integers(0, 2, (odours, 1000)).astype(float)
    return inputs, granule.random_weights(1000, 20_000, synapses=40, seed=0)


def _ours(bulb, threshold):
    return granule.steady_state(*bulb, threshold=threshold, tolerance=1e-6)["mitral"].values


def _lasso(bulb):
    from sklearn.linear_model import Lasso

    inputs, weights = bulb
    weights = weights.copy()
    weights.indices, weights.indptr = (
        a.astype(np.int32) for a in (weights.indices, weights.indptr)
    )
    model = Lasso(_THRESHOLD / len(inputs.T), fit_intercept=False, positive=True, tol=1e-5)
    return inputs - model.fit(weights, inputs.T).predict(weights).T


def _nnls(bulb):
    from scipy.optimize import nnls

    inputs, dense = bulb[0][:_ODOURS_FOR_NNLS], bulb[1].toarray(order="C")
    return np.array([x - dense @ nnls(dense, x)[0] for x in inputs])


def _agree(bulb, ours, theirs):
    np.testing.assert_allclose(ours[: len(theirs)], theirs, atol=_ACCURACY)


JOBS = [
    Job(
        "granule steady state: 1,000 × 20,000, K = 40, 100 odours, θ = 5",
        prepare=_bulb,
        ours=partial(_ours, threshold=_THRESHOLD),
        peers=[Peer("scikit-learn Lasso", _lasso, _agree, target=4)],
        tenfold=partial(_bulb, odours=10 * _ODOURS),
    ),
    Job(
        "granule steady state: 1,000 × 20,000, K = 40, 100 odours, θ = 0",
        prepare=_bulb,
        ours=partial(_ours, threshold=0.0),
        peers=[Peer("scipy nnls", _nnls, _agree, target=20, scale=_ODOURS / _ODOURS_FOR_NNLS)],
    ),
]
