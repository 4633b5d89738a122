"""From many simulated experiments' outcomes to error rates, each with its Monte Carlo error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from olfdata.core.arrays import Floats
from olfdata.core.topic.evidence import Outcomes, Recovery, Target


@dataclass(frozen=True)
class Score:
    """One measure of one outcome.

    Attributes
    ----------
    sample
        One number for each experiment; the measure is their mean (its root, for "rmse").
    closed
        For coverage, the part of the sample whose intervals had two finite ends.
    """

    outcome: str
    measure: str
    sample: Floats
    closed: Floats | None = None
    target: Target | None = None

    @property
    def value(self) -> float:
        """The measure."""
        mean = float(np.mean(self.sample)) if len(self.sample) else math.nan
        return math.sqrt(mean) if self.measure == "rmse" else mean

    @property
    def error(self) -> float:
        """Its Monte Carlo standard error."""
        if len(self.sample) < 2:
            return math.nan
        error = float(np.std(self.sample, ddof=1)) / math.sqrt(len(self.sample))
        return error / (2 * self.value) if self.measure == "rmse" and error else error

    def meets_target(self, level: float) -> bool:
        """Tell whether the Monte Carlo interval at this level reaches the target's range."""
        if self.target is None:
            return True
        if len(self.sample) < 2:
            return False  # an analysis that never answers has met nothing
        if self._interval(self.sample, level)[1] < self.target.lower:
            return False
        capped = self.sample if self.closed is None else self.closed
        return len(capped) < 2 or self._interval(capped, level)[0] <= self.target.upper

    def _interval(self, sample: Floats, level: float) -> tuple[float, float]:
        if self.measure != "bias" and np.isin(sample, (0, 1)).all():
            lower, upper = stats.binomtest(int(sample.sum()), len(sample)).proportion_ci(level)
            return float(lower), float(upper)
        quantile = stats.t.ppf((1 + level) / 2, len(sample) - 1)
        margin = quantile * np.std(sample, ddof=1) / math.sqrt(len(sample))
        return float(sample.mean() - margin), float(sample.mean() + margin)


def score(experiments: Sequence[Outcomes], targets: Sequence[Target]) -> list[Score]:
    """Measure every outcome that the experiments report, and attach the targets."""
    scores = []
    for name in dict.fromkeys(name for outcomes in experiments for name in outcomes):
        values = [outcomes[name] for outcomes in experiments if name in outcomes]
        if isinstance(values[0], Recovery):
            scores += _score_recoveries(name, np.array(values, dtype=float))
        else:
            rates = np.array(values, dtype=float)
            scores.append(Score(name, "rate", rates[~np.isnan(rates)]))
    by_key = {(s.outcome, s.measure): s for s in scores}
    for target in targets:
        key = (target.outcome, target.measure)
        by_key[key] = replace(by_key.get(key, Score(*key, np.empty(0))), target=target)
    return list(by_key.values())


def _score_recoveries(name: str, recoveries: Floats) -> list[Score]:
    estimate, truth, lower, upper = recoveries.T
    answered = np.isfinite(estimate)
    # Relative to the mean truth; absolute where the truth is zero.
    errors = (estimate - truth)[answered] / (abs(truth.mean()) or 1)
    scores = [Score(name, "bias", errors), Score(name, "rmse", errors**2)]
    if not answered.all():
        scores.append(Score(name, "no estimate", (~answered).astype(float)))
    if not np.isnan(lower).all():
        covered = ((lower <= truth) & (truth <= upper)).astype(float)  # no interval is a miss
        closed = np.isfinite(lower) & np.isfinite(upper)
        scores.append(Score(name, "coverage", covered, covered[closed]))
        if (is_open := np.isinf(lower) | np.isinf(upper)).any():
            scores.append(Score(name, "open interval", is_open.astype(float)))
    return scores
