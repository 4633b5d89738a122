"""Connections counted in shells of distance, and the profiles that are fitted to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from olfdata.core.arrays import Floats

# A pair fitted as all but certain would otherwise claim unlimited information.
LEAST_MISS = 0.05


@dataclass(frozen=True)
class Profile:
    """Curves exp(log_peak − rate·d) + floor. The first is the estimate, and the others surround it.

    Any function of a curve spans its interval over the others, which are NaN if it is open.
    `floors` is None if no floor was fitted.
    """

    rates: Floats
    log_peaks: Floats
    floors: Floats | None = None

    def curves(self, distances: Floats) -> Floats:
        """Return all curves (distance, curve)."""
        with np.errstate(over="ignore"):
            decaying = np.exp(self.log_peaks - np.outer(distances, self.rates))
        return np.asarray(decaying if self.floors is None else decaying + self.floors)

    def at(self, distances: Floats) -> Floats:
        """Return the estimate."""
        floor = 0 if self.floors is None else self.floors[0]
        return np.asarray(np.exp(self.log_peaks[0] - self.rates[0] * distances) + floor)


@dataclass(frozen=True)
class Nuisance:
    """Further fitted terms, as far as they matter to the profile.

    Attributes
    ----------
    means
        Their mean (shell, term) in each shell.
    scores, information
        What positions within shells say of them: (group, term) and (term, term), priors included.
    """

    means: Floats
    scores: Floats
    information: Floats


@dataclass(frozen=True)
class ShellCounts:
    """Connections and exposure (group, shell). Tested pairs are `binomial`, followers Poisson."""

    observed: Floats
    exposure: Floats
    distances: Floats
    binomial: bool = False
    nuisance: Nuisance | None = None

    @cached_property
    def count(self) -> float:
        """The number of connections."""
        return float(self.observed.sum())

    @cached_property
    def pooled(self) -> Floats:
        """The exposure in each shell."""
        return np.asarray(self.exposure.sum(axis=0))

    def occupied(self) -> "ShellCounts":
        """Drop the shells that hold nothing."""
        kept = self.pooled + self.observed.sum(axis=0) > 0
        nuisance = self.nuisance and replace(self.nuisance, means=self.nuisance.means[kept])
        arrays = (self.observed[:, kept], self.exposure[:, kept], self.distances[kept])
        return ShellCounts(*arrays, self.binomial, nuisance)

    def log_likelihoods(self, densities: Floats) -> Floats:
        """Score densities (..., shell), moving the nuisance terms by one Newton step for each."""
        observed, pooled = self.observed.sum(axis=0), self.pooled
        densities = densities.clip(1e-300, 1 - 1e-9 if self.binomial else None)
        hit = np.flatnonzero(observed)
        hits = np.log(densities.take(hit, axis=-1)) @ observed[hit]
        if self.binomial:
            return np.asarray(hits + np.log1p(-densities) @ (pooled - observed))
        if self.nuisance is None:
            return np.asarray(hits - densities @ pooled)
        means = self.nuisance.means - observed @ self.nuisance.means / self.count
        within, total = self.nuisance.scores.sum(axis=0), densities @ pooled
        covariance = np.linalg.inv(self.nuisance.information + (means.T * observed) @ means)
        steps = (within - densities @ (means.T * pooled).T) @ covariance
        # The gain is evaluated, since a parabola would promise too much far from the fit.
        tilts = steps @ means.T
        tilted = np.vecdot(densities, np.exp(tilts.clip(max=300, out=tilts), out=tilts) * pooled)
        gains = steps @ within - np.sum(steps @ self.nuisance.information * steps, axis=-1) / 2
        gains -= self.count * np.log(tilted / total)
        return np.asarray(hits - total + np.maximum(gains, 0))

    def scores(self, densities: Floats, tangents: Floats) -> tuple[Floats, Floats]:
        """Return each group's score and information, given the log density's slopes (shell, _)."""
        misses = np.maximum(1 - densities, LEAST_MISS) if self.binomial else 1.0
        expected = self.exposure * densities
        products = tangents[:, :, np.newaxis] * tangents[:, np.newaxis]
        return (
            (self.observed - expected) / misses @ tangents,
            np.tensordot(expected / misses, products, 1),
        )
