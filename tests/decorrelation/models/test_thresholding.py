import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import olfdata as od
from olfdata.decorrelation import threshold_correlation
from olfdata.decorrelation.models.thresholding import covariance_curve, rate_covariance

thresholds = st.floats(-2.5, 4)


def test_reference_values_broadcast():
    found = threshold_correlation([[0.7], [1]], [0, 1, 2])
    assert_allclose(found, [[0.633397, 0.522650, 0.360638], [1, 1, 1]], atol=5e-7)
    assert isinstance(threshold_correlation(0.7, 0), float)


@pytest.mark.parametrize(
    ("rho", "eta"), [(0.7, 1), (-0.6, 0.3), (-0.999, 0.05), (0.95, -2), (0.9, 6)]
)
def test_covariance_agrees_with_direct_integration(rho, eta):
    def excess(mean, sd):
        z = (eta - mean) / sd
        return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    def product(x):
        return (x - eta) * stats.norm.pdf(x) * excess(rho * x, np.sqrt(1 - rho**2))

    expected = integrate.quad(product, eta, eta + 12, epsabs=0)[0] - excess(0, 1) ** 2
    assert rate_covariance(rho, eta) == pytest.approx(expected, rel=1e-6)


@given(st.floats(0.01, 0.99), thresholds, st.floats(0.05, 2))
def test_thresholding_lowers_positive_correlations_and_more_so_when_higher(rho, eta, rise):
    assert 0 < threshold_correlation(rho, eta + rise) < threshold_correlation(rho, eta) < rho


@given(st.floats(-0.99, -0.01), st.floats(-2.5, 2), st.floats(0.05, 2))
def test_thresholding_raises_negative_correlations(rho, eta, rise):
    assert rho < threshold_correlation(rho, eta) < threshold_correlation(rho, eta + rise) < 0


@given(thresholds)
def test_output_correlation_is_increasing_and_convex(eta):
    curve = threshold_correlation(np.linspace(0, 1, 21), eta)
    assert (np.diff(curve) > 0).all()
    assert (np.diff(curve, 2) > 0).all()


@pytest.mark.parametrize(("rho", "eta"), [(1.1, 0), (np.nan, 0), (0.5, 40), (0.5, "high")])
def test_refuses_impossible_values(rho, eta):
    with pytest.raises(od.OlfdataError, match="must be"):
        threshold_correlation(rho, eta)


@pytest.mark.parametrize("threshold", [-4, -0.05, 0, 0.3, 2, 6, 20])
def test_the_tabulated_covariance_is_the_integral(threshold):
    rho, curve = covariance_curve(threshold)
    np.testing.assert_allclose(curve, rate_covariance(rho, threshold), atol=1e-6 * curve[-1])
