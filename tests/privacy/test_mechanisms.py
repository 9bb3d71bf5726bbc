import numpy as np
import pytest
from scipy import stats

from dprobgd import DPRobGD, DPRobustRegressor
from dprobgd.errors import PrivacyError
from dprobgd.privacy.curator import Curator, count_bins
from dprobgd.privacy.noise import SecureNoise, SeededNoise
from tests.helpers import line

# OpenDP cannot be seeded, so these tests fail by chance once in about this many runs.
RARELY = 1e-9


@pytest.mark.parametrize("seed", [None, 0])
def test_noise_has_the_distribution_that_the_ledger_states(seed):
    curator = Curator(10, 1e-6, seed)
    normal = curator.gaussian("a", np.full(5000, 7.0), sensitivity=2, multiplier=3)
    laplace = curator.laplace("b", np.full(5000, 7.0), sensitivity=2, epsilon=0.5)
    assert [release.scale for release in curator.report().ledger] == [6, 4]
    assert stats.kstest(normal, stats.norm(7, 6).cdf).pvalue > RARELY
    assert stats.kstest(laplace, stats.laplace(7, 4).cdf).pvalue > RARELY


@pytest.mark.parametrize("noise", [SecureNoise(), SeededNoise(np.random.default_rng(0))])
def test_choice_follows_the_softmax(noise):
    log_weights = np.array([np.log(0.1), -np.inf, np.log(0.3), np.log(0.6)])
    counts = np.bincount([noise.choice(log_weights) for _ in range(3000)], minlength=4)
    assert counts[1] == 0
    assert stats.chisquare(counts[[0, 2, 3]], [300, 900, 1800]).pvalue > RARELY


def test_a_symmetric_matrix_is_noised_on_its_diagonal_too():
    noisy = Curator(1, 1e-6, 0).symmetric("m", np.zeros((400, 400)), sensitivity=1, multiplier=10)
    assert np.array_equal(noisy, noisy.T)
    assert np.diag(noisy).std() == pytest.approx(10, rel=0.1)
    assert noisy[np.triu_indices(400, 1)].std() == pytest.approx(10 / 2**0.5, rel=0.02)


def test_one_seed_does_not_reuse_noise():
    curator = Curator(1, 1e-6, 0)
    first, second = (
        curator.gaussian("a", np.zeros(2000), sensitivity=1, multiplier=9) for _ in "12"
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    assert abs(np.corrcoef(first, np.random.default_rng(0).normal(size=2000))[0, 1]) < 0.1


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_never_reaches_the_sampler(seed, value):
    with pytest.raises(PrivacyError, match="not finite"):
        Curator(1, 1e-6, seed).gaussian("a", [0, value], sensitivity=1, multiplier=9)


@pytest.mark.parametrize("accountant", ["exact", "paper"])
def test_a_histogram_keeps_full_bins_in_sorted_order_and_drops_lone_ones(accountant):
    curator = Curator(1, 1e-6, 0)
    counts = {"z": 5000, "lone": 1, "a": 4000, "empty": 0}
    released = curator.histogram("h", counts, curator.accountant(accountant).histogram(1))
    assert list(released) == ["a", "z"]
    assert 0 < abs(released["a"] - 4000) < 300


def test_bins_do_not_show_the_sign_of_zero():
    assert str(count_bins(np.array([-0.0, 0.0, np.nan, np.inf]))) == "{0.0: 2}"


@pytest.mark.parametrize("estimator", [DPRobGD, DPRobustRegressor])
def test_unseeded_fits_use_opendp_and_seeded_ones_are_marked(estimator, monkeypatch):
    X, y = line(20_000)
    seeded = [estimator(random_state=1).fit(X, y) for _ in range(2)]
    assert np.array_equal(seeded[0].coef_, seeded[1].coef_)
    assert "NOT FOR RELEASE" in repr(seeded[0].privacy_)

    draws = []
    real = SecureNoise.gaussian
    monkeypatch.setattr(SecureNoise, "gaussian", lambda *a: draws.append(1) or real(*a))
    monkeypatch.delattr(SeededNoise, "gaussian")
    first = estimator().fit(X, y)
    assert len(draws) == len(first.privacy_.ledger)
    assert not np.array_equal(first.coef_, estimator().fit(X, y).coef_)
    assert not first.privacy_.seeded
