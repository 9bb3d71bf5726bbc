import numpy as np
import pytest
from scipy import stats

from dprobgd.baselines.ols import OLS
from dprobgd.experiments.data import adversaries, datasets, generators, noises
from dprobgd.experiments.data.fetching import DataFolder
from dprobgd.experiments.data.normals import fill_normal
from dprobgd.experiments.data.real import RealTable
from dprobgd.privacy.threads import limit_threads
from tests.helpers import real_data

COMMON = {"n": 400_000, "d": 4, "sigma": 0.5, "intercept": False}
GAUSSIAN = generators.Gaussian(**COMMON, project=False)


@pytest.mark.parametrize(
    ("kappa", "top", "condition"),
    [(10, 0.379847, 5.5125), (100, 0.708826, 21.909), (1000, 0.892804, 74.958)],
)
def test_projection_changes_the_spectrum_as_computed_elsewhere(kappa, top, condition):
    facts = generators.Gaussian(**COMMON | {"d": 10}, kappa=kappa, project=True).facts(
        noises.Uniform()
    )
    assert facts["lambda_max"] == pytest.approx(top, abs=1e-6)
    assert facts["condition_number"] == pytest.approx(condition, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "noise"),
    [
        (generators.Gaussian(**COMMON, kappa=30, project=True), noises.Uniform()),
        (generators.Gaussian(**COMMON, kappa=30, project=False), noises.Heteroscedastic()),
        (generators.Weibull(**COMMON, kappa=3, tail_exponent=1), noises.StudentT(df=8)),
        (generators.NearOrigin(**COMMON, kappa=3, mass=0.3, shrink=0.1), noises.Gaussian()),
        (generators.Bakshi(**COMMON | {"d": 2}, mass=0.1), noises.Uniform()),
    ],
)
def test_samples_match_their_formulas_on_any_threads(source, noise):
    with limit_threads(1):
        sample = source.draw(noise, [0])
    with limit_threads(3):
        again = source.draw(noise, [0])
    assert np.array_equal(sample.X, again.X) and np.array_equal(sample.y, again.y)
    white = sample.X / np.sqrt(sample.truth.variances)
    np.testing.assert_allclose(white.T @ white / len(white), np.eye(source.d), atol=0.02)
    errors = sample.y - sample.X @ sample.truth.w
    assert np.mean(errors**2) == pytest.approx(sample.truth.noise_variance, rel=0.02)


MIXING = np.array([[1, 0.95, 0, 0], [0, 0.3, 2, 0], [0, 0, 0.1, 0], [0, 0, 0, 1]])


class Mixed(generators.Simulation):
    mean = 0.0

    def fill(self, rng, rows):
        rows[:] = rng.standard_normal(rows.shape) @ MIXING + self.mean


class Stated(Mixed):
    def covariance(self):
        return MIXING.T @ MIXING


class Misstated(Stated):
    mean = 0.5


class Independent(generators.Simulation):
    def fill(self, rng, rows):
        rng.standard_normal(out=rows)


@pytest.mark.parametrize("kind", [Mixed, Stated, Misstated, Independent])
def test_a_users_generator_is_scored_and_described_by_its_own_moments(kind):
    source = kind(**COMMON)
    sample, gap = source.draw(noises.Gaussian(), [0]), np.array([1, -1, 0.5, 0])
    (error,) = sample.truth.errors(sample.truth.w + gap[None], 0.3)
    assert error == pytest.approx(np.sqrt(np.mean((sample.X @ gap + 0.3) ** 2)), rel=0.01)
    spectrum = np.linalg.eigvalsh(sample.X.T @ sample.X / source.n)
    assert source.facts(noises.Gaussian())["condition_number"] == pytest.approx(
        spectrum[-1] / spectrum[0], rel=0.03
    )
    if kind in (Stated, Independent):
        assert error**2 == pytest.approx(gap @ source.covariance() @ gap + 0.09, rel=1e-12)


def attacked(source, noise, adversary):
    sample = source.draw(noise, [0])
    rows, labels = adversary.attack(sample, np.random.default_rng(0))
    sample.y[rows] = labels
    return sample, rows


def test_the_hard_instance_becomes_its_twin():
    source = generators.Bakshi(**COMMON | {"d": 2, "sigma": 0.1}, mass=0.1)
    sample, rows = attacked(source, noises.Uniform(), adversaries.Bakshi(alpha=0.1))
    assert len(rows) / source.n == pytest.approx(0.1 + 0.1 * 0.9 / 2, abs=0.002)
    assert stats.kstest(sample.y - sample.X @ [1, -1], stats.uniform(-0.1, 0.2).cdf).pvalue > 0.01


def test_the_gaussian_pair_looks_like_another_model():
    sample, rows = attacked(
        GAUSSIAN, noises.Gaussian(), adversaries.GaussianPair(alpha=0.1, size=3)
    )
    assert 0.09 < len(rows) / GAUSSIAN.n <= 0.1
    other = sample.truth.w + np.array([3 * 0.1 * 0.5, 0, 0, 0])
    np.testing.assert_allclose(OLS().fit(sample.X, sample.y).coef_, other, atol=0.004)
    assert stats.kstest(sample.y - sample.X @ other, stats.norm(0, 0.5).cdf).pvalue > 0.01


def test_targeted_adversaries_choose_their_rows():
    sample, rows = attacked(GAUSSIAN, noises.Gaussian(), adversaries.Leverage(alpha=0.05, size=4))
    assert len(rows) == 20_000
    assert np.abs(sample.X[rows, 0]).min() == pytest.approx(1.96, abs=0.02)
    np.testing.assert_allclose(
        (sample.y - sample.X @ sample.truth.w)[rows], 2 * np.sign(sample.X[rows, 0])
    )
    sample, rows = attacked(GAUSSIAN, noises.Gaussian(), adversaries.SmallNorm(alpha=0.05, size=4))
    assert (sample.X[rows] ** 2).sum(axis=1).max() == pytest.approx(
        stats.chi2.ppf(0.05, 4), abs=0.02
    )


def test_moved_rows_pull_the_first_slope_against_the_truth():
    source = generators.Gaussian(**COMMON, kappa=4, project=False)
    sample, rows = attacked(source, noises.Gaussian(), adversaries.Covariates(alpha=0.05, size=10))
    assert len(rows) == 20_000 and set(sample.X[rows, 0]) == {20}
    # They hold 5 of the 5.95 parts of that column's second moment, and are off by σ a deviation.
    pull = -np.sign(sample.truth.w[0]) * (0.5 / 2) * 5 / 5.95
    gap = OLS().fit(sample.X, sample.y).coef_ - sample.truth.w
    np.testing.assert_allclose(gap, [pull, 0, 0, 0], atol=0.003)


def test_moved_rows_can_have_any_residual_and_share_several_axes():
    source = generators.Gaussian(**COMMON, kappa=4, project=False)
    adversary = adversaries.Covariates(alpha=0.05, size=3, residual=2, axes=2)
    sample, rows = attacked(source, noises.Gaussian(), adversary)
    on_first, on_second = sample.X[rows, 0] == 6, sample.X[rows, 1] == 3
    assert on_first.sum() == on_second.sum() == 10_000
    residuals = (sample.y - sample.X @ sample.truth.w)[rows]
    np.testing.assert_allclose(residuals[on_first], -np.sign(sample.truth.w[0]))
    np.testing.assert_allclose(residuals[on_second], -np.sign(sample.truth.w[1]))


def test_severs_attack_makes_least_squares_give_zero():
    source = generators.Gaussian(**COMMON, kappa=4, project=False)
    sample, rows = attacked(source, noises.Gaussian(), adversaries.Sever(alpha=0.05, size=20))
    np.testing.assert_allclose(np.linalg.norm(sample.X[rows] / [2, 1, 1, 1], axis=1), 20)
    np.testing.assert_allclose(OLS().fit(sample.X, sample.y).coef_, 0, atol=1e-9)


@pytest.mark.parametrize("opposing", [False, True])
@pytest.mark.parametrize(("size", "is_flagged"), [(0.5, False), (2.5, True)])
def test_the_attack_under_the_filter_aims_at_its_margin(size, is_flagged, opposing):
    from dprobgd.robgd.filtered import FilteredDPRobGD

    adversary = adversaries.UnderFilter(alpha=0.05, size=size, opposing=opposing)
    sample, _ = attacked(GAUSSIAN, noises.Gaussian(), adversary)
    model = FilteredDPRobGD(epsilon=3, lambda_max=1, condition_number=1, random_state=0)
    model.fit(sample.X, sample.y)
    assert bool(len(model.flagged_)) == is_flagged
    assert sample.truth.errors(model.coef_[None])[0] > 0.05 * sample.truth.sigma


def test_the_attack_under_the_threshold_aims_at_the_one_in_use():
    from dprobgd import DPRobGD

    source = generators.Gaussian(**COMMON | {"sigma": 0.85}, project=False)
    sample, rows = attacked(
        source, noises.Gaussian(), adversaries.UnderThreshold(alpha=0.05, size=1)
    )
    trace = DPRobGD(norm_bound=3, lambda_max=1, random_state=0).fit(sample.X, sample.y).trace_
    np.testing.assert_allclose(
        np.abs(sample.y - sample.X @ sample.truth.w)[rows], trace.thresholds[-1]
    )


def test_wangs_folds_are_disjoint_and_within_bounds():
    table = np.random.default_rng(0).lognormal(size=(100, 4))
    source = RealTable(path="", target=None, protocol="wang", intercept=False, n=None)
    samples = [source.split(table, 0, repeat) for repeat in range(10)]
    assert len(set(np.concatenate([sample.test[1] for sample in samples]))) == 100
    assert not set(samples[3].y) & set(samples[3].test[1])
    np.testing.assert_allclose(np.linalg.norm(samples[0].X, axis=1), 1)


@pytest.mark.parametrize(
    ("name", "r2"),
    [("california", 0.637), ("diamonds", 0.907), ("randhie", 0.069), ("protein", 0.284)],
)
def test_real_sets_give_the_published_least_squares(name, r2):
    table = datasets.load(name, None, DataFolder("absent" if name == "randhie" else real_data()))
    X, y = table[:, :-1], table[:, -1]
    assert OLS(fit_intercept=True).fit(X, y).score(X, y) == pytest.approx(r2, abs=6e-4)


def test_compiled_normal_draws_are_numpys():
    rows = np.empty((20_000, 7))
    fill_normal(np.random.Generator(np.random.SFC64(3)), rows)
    assert (rows == np.random.Generator(np.random.SFC64(3)).standard_normal(rows.shape)).all()
