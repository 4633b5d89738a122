"""Least-squares fits of linear mixing seen through gains, offsets and a monotone read-out.

Cell c responds at ratio k with f(gain[k] · (a[c] · (1 - x[k]) + b[c] · x[k])) + offset[k]. The
read-out f is a Hill function of the drive's size, with a factor of its own for negative drives,
so it spans linear, expansive, saturating and rectifying indicators. All cells share it.
Each x[k] is the nominal ratio, plus a shift that only a departure from linear mixing needs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.kernels import kernel

# The read-out's parameters, for responses of about 1 at most: the logarithm of its Hill
# coefficient, the inverse of its ceiling, and the logarithm of the factor for negative drives.
# At zero, all three leave it linear.
N_SHAPES = 3
_LOWEST = np.array([0.0, 0.0, -4.0])
_HIGHEST = np.array([math.log(4.0), 1.5, 4.0])
# Each ratio's parameters: the logarithm of its gain, its offset and its shift. Weak priors settle
# what the data leave open, such as a factor common to all gains.
GAINS, OFFSETS, SHIFTS = range(3)
_PRIOR_SD = np.array([0.3, 0.3, 0.1])
_WIDTH = N_SHAPES + len(_PRIOR_SD)  # the parameters on which one ratio's responses depend
# In half-saturating drives. Without a limit, a saturating read-out could make any cell a switch.
_STRONGEST_DRIVE = 4.0
_RESTING_DRIVE = 0.02  # keeps the read-out's slope finite and above zero
_ITERATIONS, _CELL_ITERATIONS = 40, 8
_DAMPING = 1e-4  # holds the drives that a flat read-out leaves open
_NEGLIGIBLE = 0.3  # of the cost, which is a chi-square
_HOPELESS = 0.05  # a step that gains less than this share of the way to the goal


class Fit(NamedTuple):
    """Parameters, and the curves that they give.

    Attributes
    ----------
    shared
        The read-out's parameters, and then those of the ratios.
    ends
        Each cell's drive by the two pure odours (cell, 2).
    curves
        The responses (cell, ratio).
    derivatives
        Theirs (cell, ratio, 6), by the read-out's parameters and by those of their own ratio.
    directions
        Orthonormal ways (cell, 2, ratio) in which a cell's drives can move its weighted curve.
    cost
        The squared error in units of noise, with the priors.
    """

    shared: Floats
    ends: Floats
    curves: Floats
    derivatives: Floats
    directions: Floats
    cost: float


def of_ratios(shared: Floats) -> Floats:
    """Return a view of the ratios' parameters, with the rows GAINS, OFFSETS and SHIFTS."""
    return shared[N_SHAPES:].reshape(len(_PRIOR_SD), -1)


@dataclass(frozen=True)
class Problem:
    """Mean responses (cell, ratio), each ratio's share x, and one over the SD of its means."""

    targets: Floats
    shares: Floats
    weights: Floats

    def straight(self) -> Fit:
        """Fit plain linear mixing."""
        shared = np.zeros(N_SHAPES + len(_PRIOR_SD) * len(self.shares))
        return self.at(shared, np.zeros((len(self.targets), 2)))

    def at(self, shared: Floats, ends: Floats) -> Fit:
        """Fit each cell, from `ends` on, with the shared parameters held."""
        ends, curves, derivatives, directions, error = _fit_cells(
            self.targets, self.weights, self.shares, shared, ends
        )
        cost = error + float(self._precision @ shared**2)
        return Fit(shared, ends, curves, derivatives, directions, cost)

    def improve(
        self, fit: Fit, *, readout: bool = False, shifts: bool = False, goal: float = math.inf
    ) -> Fit:
        """Refine gains and offsets, and perhaps the read-out or the shifts.

        This is Levenberg–Marquardt on the shared parameters, with the cells' own projected out.
        It gives up early if the cost will not come down to `goal`.
        """
        damping, free = 1e-4, np.ones(len(fit.shared), dtype=bool)
        of_ratios(free)[SHIFTS] = shifts
        for _ in range(_ITERATIONS):
            curvature, descent = _normal_equations(
                self.targets - fit.curves, fit.derivatives, self.weights, fit.directions
            )
            descent -= self._precision * fit.shared
            shape, push = fit.shared[:N_SHAPES], descent[:N_SHAPES]
            free[:N_SHAPES] = readout & np.where(push > 0, shape < _HIGHEST, shape > _LOWEST)
            while damping < 1e3:
                shared = fit.shared.copy()
                damped = curvature + np.diag(damping * curvature.diagonal() + self._precision + 1)
                shared[free] += np.linalg.solve(damped[free][:, free], descent[free]).clip(-1, 1)
                shared[:N_SHAPES] = shared[:N_SHAPES].clip(_LOWEST, _HIGHEST)
                if (moved := self.at(shared, fit.ends)).cost <= fit.cost + _NEGLIGIBLE:
                    break
                damping = max(10 * damping, 0.01)
            else:
                break
            gained, fit, damping = fit.cost - moved.cost, moved, damping / 10
            if gained < max(_NEGLIGIBLE, 1e-3 * fit.cost, _HOPELESS * (fit.cost - goal)):
                break
        return fit

    def sampling_variance(self, fit: Fit) -> Floats:
        """Return the variance of the ratios' parameters under independent noise, as `of_ratios`."""
        curvature = _normal_equations(fit.curves, fit.derivatives, self.weights, fit.directions)[0]
        curvature = curvature[N_SHAPES:, N_SHAPES:]
        inverse = np.linalg.inv(curvature + np.diag(self._precision[N_SHAPES:]))
        return np.asarray(np.diag(inverse @ curvature @ inverse).reshape(len(_PRIOR_SD), -1))

    @cached_property
    def _precision(self) -> Floats:
        return np.concatenate([np.zeros(N_SHAPES), np.repeat(_PRIOR_SD**-2, len(self.shares))])


@kernel
def _read(
    drive: float, hill: float, saturation: float, negative: float, rest: float
) -> tuple[float, float, float, float]:
    """Return a response, and its derivatives by the drive, log Hill coefficient and saturation."""
    size = abs(drive) + _RESTING_DRIVE
    logarithm = math.log(size)
    power = size if hill == 1 else math.exp(hill * logarithm)
    free, factor = 1 / (1 + saturation * (power - rest)), -negative if drive < 0 else 1.0
    response, by_power = factor * (power - rest) * free, factor * free * free
    return (
        response,
        abs(by_power) * hill * power / size,
        by_power * hill * (power * logarithm - rest * math.log(_RESTING_DRIVE)),
        -response * (power - rest) * free,
    )


@kernel(error_model="numpy")
def _fit_cells(
    targets: Floats, weights: Floats, nominal: Floats, shared: Floats, starts: Floats
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Fit each cell's two drives by Gauss–Newton steps, shortened until they help."""
    (n_cells, n_ratios), hill, negative = targets.shape, math.exp(shared[0]), math.exp(shared[2])
    own = shared[N_SHAPES:].reshape(-1, n_ratios)
    gains, offsets, shares = np.exp(own[GAINS]), own[OFFSETS], nominal + own[SHIFTS]
    ends, rest, total = starts.copy(), _RESTING_DRIVE**hill, 0.0
    limit = _STRONGEST_DRIVE / shared[1] ** (1 / hill)
    curves, directions = np.empty((n_cells, n_ratios)), np.empty((n_cells, 2, n_ratios))
    derivatives, read = np.ones((n_cells, n_ratios, _WIDTH)), np.empty((n_ratios, 4))
    for cell in range(n_cells):
        best, step_a, step_b = math.inf, 0.0, 0.0
        for _ in range(_CELL_ITERATIONS):
            a = min(max(ends[cell, 0] + step_a, -limit), limit)
            b = min(max(ends[cell, 1] + step_b, -limit), limit)
            aa = bb = _DAMPING
            ab = ay = by = error = 0.0
            for k in range(n_ratios):
                drive = gains[k] * (a + (b - a) * shares[k])
                read[k, 0], read[k, 1], read[k, 2], read[k, 3] = _read(
                    drive, hill, shared[1], negative, rest
                )
                miss = weights[k] * (targets[cell, k] - offsets[k] - read[k, 0])
                slope = weights[k] * read[k, 1] * gains[k]
                by_a, by_b = slope * (1 - shares[k]), slope * shares[k]
                aa, ab, bb = aa + by_a * by_a, ab + by_a * by_b, bb + by_b * by_b
                ay, by, error = ay + by_a * miss, by + by_b * miss, error + miss * miss
            if not error < best:
                step_a, step_b = step_a / 3, step_b / 3
                continue
            best, ends[cell, 0], ends[cell, 1] = error, a, b
            determinant = aa * bb - ab * ab
            first, second = 1 / math.sqrt(aa), math.sqrt(aa / determinant)
            for k in range(n_ratios):
                slope, row = read[k, 1] * gains[k], derivatives[cell, k]
                curves[cell, k] = read[k, 0] + offsets[k]
                row[0], row[1], row[2] = read[k, 2], read[k, 3], min(read[k, 0], 0.0)
                row[N_SHAPES + GAINS] = slope * (a + (b - a) * shares[k])
                row[N_SHAPES + SHIFTS] = slope * (b - a)
                by_a, by_b = weights[k] * slope * (1 - shares[k]), weights[k] * slope * shares[k]
                directions[cell, 0, k] = by_a * first
                directions[cell, 1, k] = (by_b - by_a * ab / aa) * second
            step_a, step_b = (bb * ay - ab * by) / determinant, (aa * by - ab * ay) / determinant
            if not step_a * ay + step_b * by > 0.01:
                break
        total += best
    return ends, curves, derivatives, directions, total


def _normal_equations(
    residuals: Floats, derivatives: Floats, weights: Floats, directions: Floats
) -> tuple[Floats, Floats]:
    """Sum JᵀJ and Jᵀr over cells, without the part of J that a cell's own drives can take up."""
    curvature, descent, taken_up = _sum_products(residuals, derivatives, weights, directions)
    return curvature - taken_up.T @ taken_up, descent


@kernel
def _sum_products(
    residuals: Floats, derivatives: Floats, weights: Floats, directions: Floats
) -> tuple[Floats, Floats, Floats]:
    n_cells, n_ratios, _ = derivatives.shape
    size = N_SHAPES + (_WIDTH - N_SHAPES) * n_ratios
    curvature, descent = np.zeros((size, size)), np.zeros(size)
    taken_up, products = np.zeros((2 * n_cells, size)), np.zeros((_WIDTH, _WIDTH))
    for k in range(n_ratios):
        for i in range(_WIDTH):
            place = _place(i, k, n_ratios)
            for cell in range(n_cells):
                weighted = weights[k] * derivatives[cell, k, i]
                descent[place] += weighted * weights[k] * residuals[cell, k]
                taken_up[2 * cell, place] += weighted * directions[cell, 0, k]
                taken_up[2 * cell + 1, place] += weighted * directions[cell, 1, k]
                for j in range(_WIDTH):
                    products[i, j] += weighted * weights[k] * derivatives[cell, k, j]
            for j in range(_WIDTH):
                curvature[place, _place(j, k, n_ratios)] += products[i, j]
                products[i, j] = 0
    return curvature, descent, taken_up


@kernel
def _place(derivative: int, ratio: int, n_ratios: int) -> int:
    """Tell which of the shared parameters one of a ratio's derivatives belongs to."""
    own = derivative - N_SHAPES
    return derivative if own < 0 else N_SHAPES + own * n_ratios + ratio
