"""What could pass for a circuit's effect: one threshold or many, and unequal gains."""

import numpy as np

from olfdata.core.errors import warn
from olfdata.core.patterns import nan_mean
from olfdata.decorrelation.estimators.comparison import Comparison, Estimate, Pairs, Transfer
from olfdata.decorrelation.estimators.matching import Matched
from olfdata.decorrelation.estimators.recordings import Recording
from olfdata.decorrelation.models.theory import thresholding_alone

_WIDEST_SPREAD = 1.0  # of thresholds, in standard deviations of the input
_GAIN_EVIDENCE, _GAIN_EFFECT = 3e-3, 0.03  # the second is a share of the patterns' variance


def threshold_spread(comparison: Comparison) -> float:
    """Return the least SD of the cells' thresholds that leaves outputs as alike as they are."""
    from scipy.optimize import brentq

    inputs, outputs = (layer.correlation[comparison.usable] for layer in comparison[:2])

    def excess(spread: float) -> float:
        predicted = _thresholding(spread)(inputs.clip(-1, 1), comparison.activity.fraction)
        return float(np.mean(predicted - outputs))

    if not excess(0) < 0:
        return 0.0
    if excess(_WIDEST_SPREAD) <= 0:
        return _WIDEST_SPREAD
    return float(brentq(excess, 0, _WIDEST_SPREAD, xtol=1e-3))


def by_thresholding(comparison: Comparison, pairs: Pairs, spread: float) -> list[Estimate]:
    """Estimate the decorrelation by thresholding alone, and the excess beyond it.

    The values are for one threshold, and the intervals also hold those for this `spread` of them.
    """

    def estimates(transfer: Transfer) -> list[Estimate]:
        return [
            comparison.predicted(pairs, lambda rho, active: rho - transfer(rho, active)),
            comparison.predicted(pairs, transfer, less_outputs=True),
        ]

    common = estimates(_thresholding(0))
    varied = estimates(_thresholding(spread)) if spread else common
    # This spread is only what would close the gap, so it does not add to the other doubts.
    return [
        one._replace(
            below=max(one.below, one.value - other.value),
            above=max(one.above, other.value - one.value),
        )
        for one, other in zip(common, varied, strict=True)
    ]


def with_equal_gains(matched: Matched) -> Estimate:
    """Estimate the decorrelation with each cell scaled, and warn if the inputs' gains matter."""
    plain, sides = matched.comparison, (matched.inputs, matched.outputs)
    scaled = Comparison(sides[0].scaled().layer(), sides[1].scaled().layer(), plain.paired)
    if _gains_differ(matched.inputs):
        warn(
            "Some input cells respond more strongly than others to every stimulus. If that is "
            "their gain, as from unequal expression of the indicator, the input correlation is too "
            "high, and so is the decorrelation unless the outputs' gains differ as much. Compare "
            "`decorrelation_scaled`."
        )
    return scaled.mean(Pairs(plain.usable), inputs=1, outputs=-1)


def _gains_differ(recording: Recording) -> bool:
    """A gain ties a cell's mean to its spread, which in normal patterns are unrelated."""
    from scipy.stats import spearmanr

    cells = [np.array([nan_mean(own.values), own.spreads]) for own in recording.animals]
    cells = [own[:, own[1] > 0] for own in cells]
    means, spreads = np.hstack([own / own[1].mean() for own in cells if own.size])
    added = np.cov(means, spreads)[0, 1] * means.mean() / (means.var() + np.mean(spreads**2))
    return bool(added > _GAIN_EFFECT and spearmanr(means, spreads).pvalue < _GAIN_EVIDENCE)


def _thresholding(spread: float) -> Transfer:
    """Thresholds that differ between cells act as one pattern that is added to every input."""
    return lambda rho, active: thresholding_alone((rho + spread**2) / (1 + spread**2), active)
