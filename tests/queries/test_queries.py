"""Every query's sensitivity, against any replacement of a row or of a person."""

import dataclasses
import importlib
import inspect
import math
import pkgutil
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dprobgd.queries
from dprobgd.models.families import FAMILIES
from dprobgd.models.glm import GLM
from dprobgd.models.least_squares import Hampel
from dprobgd.models.model import Outcome
from dprobgd.queries import (
    columns,
    effects,
    groups,
    moments,
    score_bounds,
    scores,
    short_cuts,
    sweeps,
)
from dprobgd.queries.query import Grid, Query
from dprobgd.queries.score_bounds import Leverage, pack, unpack
from dprobgd.queries.whitened_rows import whitened_rows
from dprobgd.queries.whitening import Whitening
from dprobgd.table import rows
from dprobgd.table.changes import Change, FittedMean
from dprobgd.table.expressions import Apply, Cell
from dprobgd.table.features import Feature
from dprobgd.table.partitions import InMemory
from dprobgd.table.rows import Codes, PartitionedRows, Rows
from dprobgd.table.terms import Group, Terms

NUMBERS, WIDTHS = 3, [3, 2]
TERMS = NUMBERS + sum(WIDTHS) + 1


def make_whitening(rng, absorbed):
    """With no level, with the constant alone, or with the first category absorbed."""
    levels = np.zeros((absorbed, TERMS))
    levels[:1, -1] = 1
    if absorbed > 1:
        levels[1:, 3:6], levels[0, 3:6] = np.eye(3), -1
    rest = rng.normal(size=(TERMS - max(absorbed, 1), TERMS))
    # Some coordinates follow a single term.
    rest[: rng.integers(6), :-1] *= np.eye(TERMS - 1)[rng.integers(5)]
    return Whitening(
        columns=np.arange(NUMBERS),
        centres=rng.normal(size=NUMBERS) * rng.choice([1, 100]),
        scales=rng.uniform(0.5, 2, NUMBERS),
        fences=rng.choice([30, np.inf], NUMBERS),
        label_centre=0.3,
        label_scale=2.0,
        weight_scale=1.5,
        matrix=np.vstack([rng.uniform(1, 5, (absorbed, 1)) * levels, rest]),
        levels=levels,
        equal_units=bool(rng.integers(2)),
    )


def make_queries(seed):
    rng = np.random.default_rng(seed)
    whitening = make_whitening(rng, absorbed=[0, 1, 4][seed % 3])
    w, rival = rng.normal(size=(2, TERMS))
    psi = [Hampel(), Hampel(2.0), Hampel(2.0, 50.0), Hampel(2.0, 3.2)][seed % 4]
    grid, centres = Grid(0.01, 2, 30), {0: 0.0, 1: 1.0, 3: -1.0}
    ends, length = {0: (0.0, 1.0), 2: (1.0, -1.0), 3: (0.0, 1.0)}, 1.5 * bool(whitening.level_count)
    by_row = Leverage(length, 3.0, row_radius=1.5)
    two_valued = Leverage(length, 3.0, (-0.4, 1.2))
    leverage = [None, Leverage(length, 3.0), two_valued, by_row][rng.integers(4)]
    score = scores.ClippedScore(whitening, w, psi, rng.uniform(0.1, 20), leverage)
    outcome, cuts = Outcome(0.3, 1.0, 0.0, 1.0, None, 0.3, 1.0), np.arange(-2.0, 4).reshape(3, 2)
    equations = [GLM(family).mean(outcome) for family in FAMILIES.values()]
    slopes = groups.MeanSlopes(whitening, w, equations[seed % 3], 0.2)
    weighting = groups.Weighting(seed % 2 == 0, [2.0, np.inf][seed // 6])
    products = [(Cell(0),), (Cell(0), Cell(1)), (Apply("log", (Cell(2),)), Cell(0))]
    terms = Terms(tuple(map(Feature, "abc")), tuple(Group(("",), ("",), p) for p in products), True)
    mean = FittedMean(terms, w[:4], [None, *FAMILIES.values()][seed % 4])
    change = (
        Change("a", {0: 0}, {0: 1})
        if seed % 3
        else Change("a", slopes=dataclasses.replace(terms, intercept=False))
    )
    vectors = sweeps.RowVectors(rng.normal(size=(2, NUMBERS + 1)), 1.5)
    row_effects = effects.RowEffects(mean, change, weighting, centre=0.5)
    return [
        sweeps.VectorSizes(vectors, grid=grid),
        sweeps.VectorMoment(vectors, 2.0),
        groups.SumsByGroup(sweeps.LevelSums(vectors, 3), 2.0),
        effects.NotZeroOrOne(1),
        effects.NonzeroSizes(row_effects, grid=grid),
        groups.SumsByGroup(row_effects, 1.0),
        groups.SumsByGroup(dataclasses.replace(row_effects, error_factor=np.ones((4, 4))), 1.0),
        columns.UsableUnits(),
        columns.EndCounts(ends),
        columns.IndicatorCounts(ends, rng.uniform(1, 4), tuple(WIDTHS)),
        columns.Collisions({0: 1.0, 1: 1.0, 2: 1.0}),
        columns.CollidingUnits(columns.Collisions({0: 1.0, 1: 1.0, 2: 1.0})),
        columns.Magnitudes(centres),
        columns.RareMagnitudes(centres),
        columns.WindowMoments({0: (0.0, 1.0), 3: (1.0, 0.5)}),
        columns.HashedSigns([0, 3]),
        columns.BitCounts([1, 3]),
        columns.FarCells(centres, np.array([1.0, 2, 3]), 0.35, 4),
        columns.Tails(centres, np.array([0.5, 1, 1]), np.array([np.inf, 1e5, 10])),
        columns.UnitWeights(),
        columns.Movers(-1),
        columns.Movers(None),
        columns.ColumnSums(np.ones(NUMBERS + 1), np.full(NUMBERS + 1, 2.0), 0.1),
        moments.UnitLengths(whitening, length, grid=grid),
        moments.SecondMoment(whitening, length, rng.uniform(0.5, 20)),
        moments.SecondMoment(whitening, length, rng.uniform(0.5, 20), score),
        score,
        scores.ScoreCovariance(score),
        scores.PossibleScoreSizes(dataclasses.replace(score, leverage=two_valued), grid=grid),
        scores.ExtremeUnits(score, score.clip),
        scores.ScoreSizes(score, grid=grid),
        scores.ResidualSizes(whitening, w, grid=grid),
        scores.EffectHistogram(whitening, w, np.eye(TERMS)[[0, 4, 6]], 0.5),
        scores.TailImbalance(whitening, w, 0.5, 1e9),
        scores.Preference(whitening, w, w / 2, 1e9),
        scores.RescuedUnits(score, rival, 0.1),
        moments.RowCountSizes(whitening, grid=grid),
        moments.RowCount(whitening, 2.5),
        moments.SquareSizes(whitening, w, psi, grid=grid),
        moments.SumsOfSquares(whitening, w, psi, rng.uniform(1, 10)),
        *(dataclasses.replace(score, equation=equation) for equation in equations),
        moments.SecondMoment(
            whitening, length, 3.0, dataclasses.replace(score, equation=equations[seed % 3])
        ),
        groups.SumsByGroup(groups.ClusterScores(score, np.array([0, 1, 0])), score.clip / 2),
        groups.SumsByGroup(slopes, 2.0),
        groups.SumsByGroup(groups.ClustersByLevel(0, WIDTHS[0] + 1), 2.0),
        groups.SummandSizes(slopes, grid=grid),
        groups.SummandSizes(groups.WholeWeight(groups.Weighting(True)), grid=grid),
        groups.SumsByGroup(groups.BinCounts(weighting, cuts), 2.0, is_positive=True),
        groups.SumsByGroup(
            groups.Deviations(weighting, cuts - 1, cuts, cuts / 9), 1.0, squares=True
        ),
    ]


def table(units, *, by_person, weighted, instrumented=False):
    """Each unit is a list of rows: three numbers, a label, two codes, a weight, and completeness."""
    units = units if by_person else [unit[:1] for unit in units]
    cells = np.array([row for unit in units for row in unit], dtype=float)
    keys = [
        hash((len(unit), *unit[0][:4], k)) % 2**32 << 32 | k * 7 % 211
        for k, unit in enumerate(units)
    ]
    persons = np.repeat(np.array(keys, np.uint64), list(map(len, units)))
    return Rows(
        cells[:, :3],
        cells[:, 3],
        cells[:, 7] > 0,
        [Codes(cells[:, 4 + k].astype(np.intp), width) for k, width in enumerate(WIDTHS)],
        cells[:, 6] if weighted else None,
        persons if by_person else None,
        cells[:, 5].astype(np.intp),
        [cells[:, 1]] * instrumented,
    )


EXTREMES = [0.0, -0.0, 1.0, -1.0, 5e-324, 1e-200, 40.0, -1e4, 1e20, -1e29, 1e150, 1.7e308, -1.7e308]
CELL = st.sampled_from(EXTREMES) | st.floats(-4, 4)
WEIGHT = st.sampled_from([0.0, 1e-300, 1.0, 7.0, 1e9, 1.7e308])
ROW = st.tuples(
    *[CELL] * 4, st.integers(0, 3), st.integers(0, 2), WEIGHT, st.sampled_from([1, 1, 1, 0])
)
UNIT = st.lists(ROW, min_size=1, max_size=4) | ROW.map(lambda row: [row] * 300)
OTHERS = [[(0.5, 1.0, 0.0, 2.0, 1, 0, 1.0, 1)] * 2, [(-1.0, 1.0, 1.0, 0.0, 0, 2, 3.0, 1)]]


@settings(max_examples=250)
@given(UNIT, UNIT, st.integers(0, 11), st.booleans(), st.booleans(), st.booleans())
def test_replacing_a_unit_moves_no_total_by_more_than_its_sensitivity(
    first, second, seed, by_person, weighted, alone
):
    tables = [
        table(
            [*OTHERS * (not alone), unit],
            by_person=by_person,
            weighted=weighted,
            instrumented=seed % 5 == 0,
        )
        for unit in (first, second)
    ]
    totals = [(query, *(each.total(query) for each in tables)) for query in make_queries(seed)]
    for query, before, after in totals:
        assert before.shape == after.shape, query
        assert np.linalg.norm(before - after) <= query.bound.sensitivity(3), query


@pytest.mark.parametrize("offset", [0.3, 1e3, 1e12])
@pytest.mark.parametrize("seed", range(6))
def test_a_row_at_the_origin_of_a_line_through_it(offset, seed):
    """Its z is zero only by cancellation, and its label may be huge."""
    rng = np.random.default_rng(seed)
    centres, mixing = offset * rng.normal(size=3), rng.normal(size=(4, 4))
    normal = np.append(-centres, 1.0)
    matrix = (mixing - np.outer(mixing @ normal, normal) / (normal @ normal))[:3]
    whitening = Whitening(
        np.arange(3), centres, np.ones(3), np.full(3, np.inf), 0, 1, 1, matrix, np.empty((0, 4))
    )
    score = scores.ClippedScore(whitening, np.zeros(4), Hampel(), 5.0)
    origin = Rows(np.zeros((1, 3)), np.array([1e30]), np.array([True]), weights=np.array([1e30]))
    for query in (
        score,
        scores.ScoreCovariance(score),
        moments.SecondMoment(whitening, 0, 3),
    ):
        assert np.linalg.norm(origin.total(query)) <= query.bound.sensitivity(1) / 2**0.5, query


def test_each_row_is_sampled_by_itself():
    part = Rows(np.zeros((8000, 1)), np.arange(8000.0), np.ones(8000, bool))
    first, second = (
        set(s.labels[:]) for s in PartitionedRows(InMemory([part] * 2)).sample(8, 0).parts.parts
    )
    assert 900 < len(first) < 1100
    assert 80 < len(first & second) < 170
    assert 80 < len(first & {row + 1 for row in first}) < 170


def test_that_property_covers_every_query():
    modules = pkgutil.iter_modules(dprobgd.queries.__path__, "dprobgd.queries.")
    classes = {
        kind
        for module in modules
        for _, kind in inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
        if issubclass(kind, Query) and not inspect.isabstract(kind)
    }
    assert classes == {type(query) for query in make_queries(0)}


def random_units(seed, count):
    rng = np.random.default_rng(seed)

    def row():
        cells = rng.normal(size=4) * 10 ** rng.uniform(-1, 3)
        cells = np.where(rng.random(4) < 0.3, rng.integers(-1, 2, 4), cells)
        return (*cells.tolist(), rng.integers(4), rng.integers(3), rng.uniform(0, 9), 1)

    return [[row() for _ in range(rng.integers(1, 5))] for _ in range(count)]


def test_no_sensitivity_is_far_larger_than_it_need_be():
    alone = [table([unit], by_person=True, weighted=True) for unit in random_units(0, 150)]
    alone.append(table([[(0.0,) * 8]], by_person=True, weighted=True))

    def reach(query):
        points = np.array([each.total(query).ravel() for each in alone])
        points = points[:, points.any(axis=0)]
        return (
            max(np.linalg.norm(points - point, axis=1).max() for point in points)
            / query.sensitivity
        )

    for alike in zip(*map(make_queries, range(12)), strict=True):
        # Only a rehearsal asks for `ColumnSums`, and it adds no noise.
        is_exact = isinstance(alike[0], columns.ColumnSums)
        assert is_exact or any(reach(query) > 0.6 for query in alike), alike[0]


@pytest.mark.parametrize("by_person", [False, True])
def test_totals_add_over_blocks(by_person, monkeypatch):
    units = random_units(1, 60)
    whole = table(units, by_person=by_person, weighted=True)
    expected = [whole.total(query) for query in make_queries(2)]
    for name, size in (("_BLOCK_VALUES", 63), ("_ROWS_PER_COLUMN", 0), ("_KEPT_VALUES", 0)):
        monkeypatch.setattr(rows, name, size)
    split = table(units, by_person=by_person, weighted=True)
    for query, total in zip(make_queries(2), expected, strict=True):
        np.testing.assert_allclose(
            split.total(query), total, rtol=1e-6, atol=1e-9, err_msg=str(query)
        )


def widened(whitening):
    """The same whitening for a table that has the categories as dummies."""
    return dataclasses.replace(
        whitening,
        columns=np.arange(TERMS - 1),
        centres=np.append(whitening.centres, [0] * 5),
        scales=np.append(whitening.scales, [1] * 5),
        fences=np.append(whitening.fences, [np.inf] * 5),
    )


def test_a_category_gives_the_totals_of_its_dummies():
    units = random_units(2, 50)
    coded, dense = table(units, by_person=False, weighted=False), with_dummies(units)
    whitening = make_whitening(np.random.default_rng(0), absorbed=4)
    wide = widened(whitening)
    for make in (
        lambda f: scores.ClippedScore(f, np.arange(9.0), Hampel(3.0), 20.0),
        lambda f: moments.SecondMoment(f, 2.0, 30.0),
    ):
        np.testing.assert_allclose(coded.total(make(whitening)), dense.total(make(wide)), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_short_cuts_give_what_z_itself_gives(seed):
    rng, raw = (
        np.random.default_rng(seed),
        table(random_units(seed, 50), by_person=False, weighted=False),
    )
    whitening = make_whitening(rng, absorbed=[0, 1, 4][seed % 3])
    dummies = [c.codes[:, None] == np.arange(1, c.width + 1) for c in raw.categories]
    wide = widened(whitening)
    if seed == 0:
        wide = dataclasses.replace(
            wide, matrix=np.diag(np.arange(1.0, TERMS + 1)) + np.eye(TERMS)[-1]
        )
    for each, source in (
        (whitening, raw),
        (wide, Rows(np.hstack([raw.numbers, *dummies]), raw.labels, raw.complete)),
    ):
        seen = whitened_rows(source._block(0), each)
        z, weights = seen.z, rng.random(len(seen.lengths))
        assert np.all(seen.lengths >= np.linalg.norm(z, axis=0))
        lengths = np.hypot(np.linalg.norm(z, axis=0), each.least_length)
        np.testing.assert_allclose(seen.lengths, lengths, rtol=1e-6)
        np.testing.assert_allclose(short_cuts.weighted_sum(seen, weights), z @ weights, rtol=1e-7)
    sums, moment = short_cuts.moments(seen, weights)
    np.testing.assert_allclose(sums, z @ weights, rtol=1e-7)
    np.testing.assert_allclose(moment, (z * weights) @ z.T, rtol=1e-6, atol=1e-6)


def with_dummies(units, *, by_person=False, weighted=False):
    coded = table(units, by_person=by_person, weighted=weighted)
    dummies = [c.codes[:, None] == np.arange(1, c.width + 1) for c in coded.categories]
    return dataclasses.replace(coded, numbers=np.hstack([coded.numbers, *dummies]), categories=[])


def compiled_queries(seed):
    """In whitenings with and without a dense part, and with centres that are folded or not."""
    rng = np.random.default_rng(seed)
    whitening = widened(make_whitening(rng, absorbed=[0, 1, 4][seed % 3]))
    whitening = dataclasses.replace(whitening, weight_scale=1.0, equal_units=False)
    if seed % 3 == 0:
        whitening = dataclasses.replace(whitening, matrix=np.diag(np.arange(1.0, TERMS + 1)))
    psi = [Hampel(), Hampel(2.0), Hampel(2.0, 50.0), Hampel(2.0, 3.2)][seed % 4]
    row_radius = 4.0 if seed % 2 else np.inf
    leverage = (
        Leverage(float(whitening.level_count > 0), 30.0, None, row_radius) if seed < 6 else None
    )
    score = scores.ClippedScore(whitening, rng.normal(size=TERMS), psi, 9.0, leverage)
    return [
        score,
        scores.ScoreCovariance(score),
        moments.SecondMoment(whitening, float(whitening.level_count > 0), 5.0, score),
        moments.SecondMoment(whitening, float(whitening.level_count > 0), 4.0),
    ]


@pytest.mark.parametrize("kind", [{}, {"by_person": True}, {"weighted": True}])
@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_loops_give_the_same_totals(seed, kind, monkeypatch):
    units, queries = random_units(seed, 200), compiled_queries(seed)
    expected = [with_dummies(units, **kind).total(query) for query in queries]
    monkeypatch.setattr(rows, "_MANY_VALUES", 0)
    monkeypatch.setattr(score_bounds, "_MIN_SHORT_CUT_SIZE", 0)
    source = with_dummies(units, **kind)
    assert whitened_rows(source._block(0), queries[0].whitening).is_compiled == (
        "by_person" not in kind
    )
    for query, total in zip(queries, expected, strict=True):
        np.testing.assert_allclose(source.total(query), total, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_large_table_with_categories_has_the_scores_of_a_small_one(seed, monkeypatch):
    units, score = random_units(seed, 200), compiled_queries(seed)[0]
    whitening = make_whitening(np.random.default_rng(seed), absorbed=[0, 1, 4][seed % 3])
    whitening = dataclasses.replace(whitening, weight_scale=1.0, equal_units=False)
    query = dataclasses.replace(score, whitening=whitening)
    expected = table(units, by_person=False, weighted=False).total(query)
    monkeypatch.setattr(rows, "_MANY_VALUES", 0)
    found = table(units, by_person=False, weighted=False).total(query)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@settings(max_examples=250)
@given(ROW, ROW, st.integers(0, 11))
def test_the_compiled_loops_keep_each_sensitivity(first, second, seed):
    with (
        mock.patch.object(rows, "_MANY_VALUES", 0),
        mock.patch.object(score_bounds, "_MIN_SHORT_CUT_SIZE", 0),
    ):
        for query in compiled_queries(seed):
            before, after = (with_dummies([*OTHERS, [row]]).total(query) for row in (first, second))
            assert np.linalg.norm(before - after) <= query.bound.sensitivity(3), query


def test_a_sample_of_persons_keeps_each_whole_and_ignores_the_others():
    units = random_units(3, 200)
    whole, changed = (table(u, by_person=True, weighted=False) for u in (units, units[:-1]))
    chosen, twin = (set(each.sample(4, seed=1).persons.tolist()) for each in (whole, changed))
    assert 25 < len(chosen) < 75
    assert len(chosen ^ twin) <= 1
    assert len(whole.sample(4, seed=1).labels[:]) == np.isin(whole.persons, list(chosen)).sum()


@pytest.mark.parametrize("by_person", [False, True])
@pytest.mark.parametrize("absorbed", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_no_bound_trusts_a_whitening_to_be_as_the_solver_means_it(seed, absorbed, by_person):
    """Numbers and another category leak into the levels' coordinates, or `levels` are nonsense."""
    rng = np.random.default_rng(seed)
    honest, mixing = make_whitening(rng, absorbed), np.eye(TERMS)
    mixing[0, -2:] = 30
    unit = random_units(seed, 1)[0]
    for whitening in (
        honest.transformed(mixing),
        dataclasses.replace(honest, levels=rng.normal(size=honest.levels.shape) / 50),
        dataclasses.replace(honest, levels=np.roll(honest.levels, 1, axis=1)),
    ):
        score = scores.ClippedScore(whitening, np.full(TERMS, 99.0), Hampel(), 1.0)
        source = table([unit], by_person=by_person, weighted=False)
        assert np.linalg.norm(source.total(score)) <= score.bound.sensitivity(1) / 2
        with mock.patch.object(score_bounds, "_MIN_SHORT_CUT_SIZE", 0):
            for query in (scores.ScoreCovariance(score), moments.SecondMoment(whitening, 0.1, 0.5)):
                assert np.linalg.norm(source.total(query)) <= query.bound.sensitivity(1) / 2**0.5


def test_a_whitening_cannot_be_changed_after_rows_were_measured_in_it():
    matrix = np.eye(TERMS)
    whitening = dataclasses.replace(make_whitening(np.random.default_rng(0), 1), matrix=matrix)
    matrix *= 10
    assert whitening.matrix.max() == 1
    with pytest.raises(ValueError, match="read-only"):
        whitening.matrix[0] = 10


def test_packing_keeps_the_frobenius_norm():
    matrix = np.cov(np.random.default_rng(0).normal(size=(4, 9)))
    assert math.isclose(np.linalg.norm(pack(matrix)), np.linalg.norm(matrix))
    np.testing.assert_allclose(unpack(pack(matrix)), matrix)


@pytest.mark.parametrize("is_demeaned", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_compiled_sums_by_person_have_the_same_bits(seed, is_demeaned, monkeypatch):
    """Which of the two is used depends on the number of rows, which is private."""
    source = table(random_units(seed, 200), by_person=True, weighted=seed < 3, instrumented=True)
    queries = compiled_queries(seed) if is_demeaned else make_queries(seed)
    queries.append(columns.BitCounts(list(range(TERMS if is_demeaned else NUMBERS + 1))))

    def found():
        fresh = dataclasses.replace(source, is_demeaned=is_demeaned)
        return fresh._block(0).is_of_many, [fresh.total(query).tobytes() for query in queries]

    monkeypatch.setattr(rows, "_KEPT_VALUES", 0)
    was_compiled, plain = found()
    monkeypatch.setattr(rows, "_MANY_VALUES", 0)
    assert (was_compiled, *found()) == (False, True, plain)


@pytest.mark.parametrize("many", [0, 2**30])
def test_demeaning_takes_off_weighted_means_and_leaves_nothing_of_a_constant(many, monkeypatch):
    monkeypatch.setattr(rows, "_MANY_VALUES", many)
    rng, who = np.random.default_rng(0), np.repeat(np.arange(4, dtype=np.uint64), [3, 1, 5, 2])
    x, y, weights, codes = *rng.random((3, 11)), rng.integers(3, size=11)
    huge = np.append(np.zeros(9), [1.7e308, -1.7e308])
    numbers, complete = [x, 0.1 + who / 7, huge], np.ones(11, np.bool_)
    with np.errstate(all="ignore"):
        block = Rows(
            numbers, y, complete, [Codes(codes, 2)], weights, who, is_demeaned=True
        )._block(0)
    means = (who == who[:, None]) * weights
    raw = np.array([x, codes == 1, codes == 2, y])
    expected = raw - raw @ (means / means.sum(axis=1, keepdims=True)).T
    np.testing.assert_allclose([*block.numbers[[0, 3, 4]], block.labels], expected, atol=1e-14)
    assert not block.numbers[1].any()
    assert block.numbers[2].tolist() == [0] * 9 + [1e300] * 2
