"""`Analysis`, the Python front end. It checks arguments, makes a `Spec`, and shows warnings."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from dprobgd import checks, fitting
from dprobgd.checks import pair
from dprobgd.errors import DataWarning, InputError, UtilityWarning
from dprobgd.forecasting import forecast
from dprobgd.forks import fork_guard
from dprobgd.formula.parsing import parse_condition, parse_variable
from dprobgd.formula.spec import Spec
from dprobgd.formula.stepwise import is_several, parse_all
from dprobgd.formula.variables import ModelVariable
from dprobgd.models.families import FAMILIES
from dprobgd.privacy.account import new_identity
from dprobgd.privacy.curator import Curator, check_budget, check_delta
from dprobgd.privacy.ledger import notice_for
from dprobgd.progress import is_watched
from dprobgd.queries.private_table import BudgetTerms, PrivateTable
from dprobgd.results.description import Description
from dprobgd.results.effects import Effects
from dprobgd.results.forecast import Plan
from dprobgd.results.result import Result
from dprobgd.results.statement import statement
from dprobgd.schema.levels import is_routine
from dprobgd.table.options import Format, missing_codes
from dprobgd.text import rounded_up

# Earlier releases had a package `dprobgd.analysis`, and their pickles name its modules. Python looks
# for such modules only if this one has a `__path__`. `moved.py` supplies them.
__path__: list[str] = []
Fitted = TypeVar("Fitted", list[Result], Description, Effects)
Formulas = str | Iterable[str]
# A `Result`, or a list of them. The text of a formula decides which, so no type checker could tell.
Models = Any


class Analysis:
    """Several private regressions on one table, within one budget.

    Together all its models are (ε, δ)-private under the replacement of one row, or with `person`
    of all rows of one person. The number of rows or else of persons, the names of the columns and
    all arguments are public. The models are safe to publish unless they were seeded. This object
    holds the raw table, and its warnings and errors are for the holder of the data.

    Args:
        table: A DataFrame of pandas, Polars or Dask, an Arrow table, or the path of any file that
            `dprobgd fit` reads.
        epsilon: The privacy budget for all models together. A smaller one protects better and gives
            wider intervals; `plan` forecasts how much wider. `math.inf` is a rehearsal for public
            or made-up rows: it protects no one, and its results are marked as not for release.
            It may be left out if `budget` names a file that exists.
        delta: About the chance that the guarantee fails. Defaults to min(1e-6, 1/n²), for n rows
            or persons.
        budget: A file that keeps count of what is spent, across restarts and together with
            `dprobgd fit --budget`. The first fit starts it, and fixes `epsilon`, `delta` and
            `person`. A rehearsal neither reads nor writes it.
        person: The column that identifies each person. All rows of a person are then protected
            together, and standard errors are clustered by it.
        random_state: A seed makes the models repeatable, and unfit for release.
        levels: Public levels by column. The first is the reference.
        bounds: Public ranges by column, which save budget.
        na: Further codes for missing.
        **reading: `encoding`, `delimiter`, `decimal`, `header_line`, `header_rows`, `sheet`, and
            `strict=True`, under which the layout of a file is not guessed from its rows.

    Examples:
        >>> import numpy as np, pandas as pd
        >>> rng = np.random.default_rng(0)
        >>> table = pd.DataFrame({"id": np.arange(40_000) // 4, "x": rng.normal(size=40_000)})
        >>> table["y"] = np.exp(0.5 * table.x + rng.normal(size=len(table)))
        >>> analysis = Analysis(table, epsilon=3, person="id", random_state=0)
        >>> model = analysis.ols("log(y) ~ x", share=0.25)
        >>> print(model.params["x"].round(1), analysis.remaining)
        0.5 0.75
    """

    def __init__(
        self,
        table: Any,
        epsilon: float | None = None,
        *,
        delta: float | None = None,
        budget: "str | os.PathLike[str] | None" = None,
        person: str | None = None,
        random_state: Any = None,
        levels: Mapping[str, Iterable[Any]] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        na: Any = (),
        **reading: Any,
    ) -> None:
        epsilon = None if epsilon is None else check_budget("epsilon", epsilon)
        delta = None if delta is None else check_delta("delta", delta)
        seeds = None if random_state is None else Curator(1, 0.5, random_state).rng
        self._spec = Spec(
            person=_column("person", person),
            contamination=0.0,
            bounds={n: pair(f"bounds[{n!r}]", v) for n, v in _by_column("bounds", bounds).items()},
            levels={n: _levels(n, given) for n, given in _by_column("levels", levels).items()},
            na=missing_codes(na),
            format=Format.checked(reading),
        )
        if seeds is None:
            identity, seed = new_identity(), None
        else:
            identity, seed = seeds.bytes(8).hex(), int(seeds.integers(2**63))
        with fork_guard:
            terms = BudgetTerms(epsilon, delta, _path("budget", budget))
            self._table = PrivateTable(table, self._spec, terms, identity=identity, seed=seed)
            # Wrong names in `bounds` and `levels` are refused now, and not at the first fit.
            self._spec.declared(self._table.outline)
        self._tell_holder(stacklevel=3)

    @property
    def epsilon(self) -> float:
        """The ε of the whole budget; infinite in a rehearsal."""
        return self._table.epsilon

    @property
    def delta(self) -> float:
        """The δ of the whole budget."""
        return self._table.delta

    @property
    def remaining(self) -> float:
        """The share of the budget that is not yet spent, from 0 to 1.

        With a budget file it is read from there, so it counts what other programs have spent.
        """
        return self._table.account.remaining

    def statement(self) -> str:
        """A paragraph on privacy for the methods section of a paper. It costs nothing.

        It gives the unit that is protected, the kind of neighbours, ε and δ, the same guarantee as
        the μ of Gaussian differential privacy and the ρ of zCDP, what is public, and the share that
        each model took. With a budget file it covers all models charged to that file.
        """
        table = self._table
        return statement(table.account, table.outline.units, seeded=table.is_seeded)

    def plan(
        self,
        formula: Formulas,
        *,
        share: float | None = None,
        model: str = "ols",
        weights: str | None = None,
        cluster: str | None = None,
        subset: str | None = None,
        exposure: str | None = None,
        contamination: float = 0.1,
    ) -> Plan:
        """Check a model and forecast the width of its intervals. It spends nothing.

        It raises every error that the fit would raise before spending, such as for an unknown column
        or a share that is more than remains. It looks at no cell, so it knows a column's levels only
        if they were declared or an earlier model found them.

        Args:
            formula: As for `ols`. For a list, the forecast is for its widest intervals.
            share: The part of the whole budget that the fit would get; by default all that remains.
            model: "ols", "rlm", "logit", "probit" or "poisson".
            weights: As for `ols`.
            cluster: As for `ols`.
            subset: As for `ols`.
            exposure: As for `poisson`.
            contamination: As for `rlm`.

        Returns:
            A `Plan`, whose `terms` are the names of the coefficients as far as they are known.
        """
        checks.choice("model", model, ["ols", "rlm", *FAMILIES])
        contamination = checks.share("contamination", contamination)
        with fork_guard:
            formulas = parse_all(formula)
            spec = self._spec_with(
                weights,
                subset,
                cluster=_column("cluster", cluster),
                exposure=_column("exposure", exposure),
                family=model if model in FAMILIES else None,
                contamination=contamination if model == "rlm" else 0.0,
            )
            return forecast(
                self._table, spec.with_formulas(formulas), self._table.affordable(share)
            )

    def ols(
        self,
        formula: Formulas,
        *,
        share: float | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        subset: str | None = None,
    ) -> Models:
        """Least squares, or two-stage least squares, with robust (sandwich) standard errors.

        Args:
            formula: Such as "log(wage) ~ educ + C(region) * female". Fixed effects follow a bar, as
                in "y ~ x | id + year", and instruments go in brackets, as in "y ~ x + [d ~ z]".
                A list of formulas, or a stepwise one such as "y ~ d + csw0(age, C(region))", gives a
                list of models for one charge. Those with one outcome and the same fixed effects come
                from one fit, and use the rows that are complete for all of them.
            share: The part of the whole budget to spend, up to 1. The default is all that remains.
                A quarter of the budget gives twice the noise. A fit that is refused beforehand
                spends nothing, and one that stops with no estimate spends only what it had used.
            weights: A column of sampling weights.
            cluster: A column within whose levels the rows may be dependent.
            subset: A condition on each row, such as "age >= 25". How many meet it stays private.

        Returns:
            The fitted model or a list of them. Each has `params`, `bse`, `conf_int()` and `summary()`, as
            in statsmodels.

        Raises:
            NoEstimateError: If the rows are too few for the budget.
            ValueError: For a formula or an argument that cannot be used. After a charge, any error
                says what was spent and what is left.
        """
        return self._fit(formula, share, weights, cluster, subset)

    def rlm(
        self,
        formula: Formulas,
        *,
        share: float | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        subset: str | None = None,
        contamination: float = 0.1,
    ) -> Models:
        """Robust regression, with the arguments of `ols`.

        `contamination` is the largest share of wrong outcomes to withstand, under 0.5.
        """
        contamination = checks.share("contamination", contamination)
        return self._fit(formula, share, weights, cluster, subset, contamination=contamination)

    def logit(
        self,
        formula: Formulas,
        *,
        share: float | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        subset: str | None = None,
    ) -> Models:
        """Logistic regression, with the arguments of `ols`. An outcome other than 0 or 1 is ignored."""
        return self._fit(formula, share, weights, cluster, subset, family="logit")

    def probit(
        self,
        formula: Formulas,
        *,
        share: float | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        subset: str | None = None,
    ) -> Models:
        """Probit regression, with the arguments of `ols`. An outcome other than 0 or 1 is ignored."""
        return self._fit(formula, share, weights, cluster, subset, family="probit")

    def poisson(
        self,
        formula: Formulas,
        *,
        share: float | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        subset: str | None = None,
        exposure: str | None = None,
    ) -> Models:
        """Poisson regression, with the arguments of `ols`. A negative outcome is ignored.

        `exposure` is a column to which the mean is proportional, such as the time at risk.
        """
        exposure = _column("exposure", exposure)
        return self._fit(
            formula, share, weights, cluster, subset, family="poisson", exposure=exposure
        )

    def describe(
        self,
        variables: str | Iterable[str],
        *,
        by: str | None = None,
        share: float | None = None,
        weights: str | None = None,
        subset: str | None = None,
    ) -> Description:
        """The count, mean, standard deviation and quartiles of numbers, and the shares of levels.

        Args:
            variables: Names of columns, or terms such as "log(wage)" and "C(code)".
            by: A category. The variables are described at each of its levels, at no further cost.
            share: As for `ols`.
            weights: As for `ols`.
            subset: As for `ols`.

        Returns:
            A table with `to_frame()`, `to_text()`, `to_markdown()`, `to_latex()` and `to_html()`.
        """
        with fork_guard:
            given: Any = variables if checks.is_list(variables) else [variables]
            listed = dict.fromkeys(map(parse_variable, given))
            if not listed:
                raise InputError("describe needs at least one variable")
            spec = self._spec_with(weights, subset, variables=tuple(listed), by=_column("by", by))
            return self._spend(fitting.describe, spec, share, stacklevel=3)

    def effects(
        self, model: Result, variables: str | Iterable[str], *, share: float | None = None
    ) -> Effects:
        """Each variable's average total effect on the mean outcome, through all its terms.

        For a number it is the derivative, averaged over the model's rows. For a 0/1 variable, or each level
        of a category, it is the average difference of predictions from 0 or from the reference.

        Args:
            model: A model with a formula that was fitted on this budget.
            variables: Names of columns that its terms use.
            share: As for `ols`. A tenth of the model's share is often enough.

        Returns:
            The effects, with `params`, `bse`, `conf_int()`, `summary()` and `plot()`. `compare` takes them.
        """
        if not isinstance(model, Result) or model.formula is None:
            raise InputError(
                "effects takes one model that was fitted with a formula, and its variables"
            )
        with fork_guard:
            given: Any = variables if checks.is_list(variables) else [variables]
            found = {each.column: each for each in map(partial(ModelVariable, model.terms), given)}
            if not found:
                raise InputError("effects needs at least one variable")
            spec = self._spec_with(
                model.weights,
                model.subset,
                cluster=model.cluster,
                family=model.family,
                exposure=model.exposure and model.exposure.column,
                contamination=model.estimate.contamination or 0.0,
                effects_of=tuple(found),
            ).with_formulas(parse_all([model.formula, *model.same_rows_as]))
            run = partial(fitting.effects, model, list(found.values()))
            return self._spend(run, spec, share, stacklevel=3)

    def _spec_with(self, weights: str | None, subset: str | None, **given: Any) -> Spec:
        condition = None if subset is None else parse_condition(subset)
        weights = _column("weights", weights)
        return replace(self._spec, weights=weights, subset=condition, **given)

    def _fit(
        self,
        formula: Formulas,
        share: float | None,
        weights: str | None,
        cluster: str | None,
        subset: str | None,
        **given: Any,
    ) -> Models:
        with fork_guard:
            is_list, formulas = is_several(formula), parse_all(formula)
            spec = self._spec_with(weights, subset, cluster=_column("cluster", cluster), **given)
            models = self._spend(fitting.fit, spec.with_formulas(formulas), share, stacklevel=4)
        return models if is_list else models[0]

    def _spend(
        self, run: Callable[..., Fitted], spec: Spec, share: float | None, stacklevel: int
    ) -> Fitted:
        """Call `run`, and issue its notes as warnings. `stacklevel` points them at the user's call."""
        table = self._table
        # The user may have turned warnings into errors, which must then say what was spent too.
        with table.with_receipt():
            try:
                found = run(table, spec, table.affordable(share), shows_progress=is_watched())
            finally:
                self._tell_holder(stacklevel + 1)
            results = found if isinstance(found, list) else [found]
            # The notes of effects are their model's, which were shown when it was fitted.
            results = [result for result in results if not isinstance(result, Effects)]
            for note in dict.fromkeys(note for result in results for note in result.notes):
                if not is_routine(note):
                    warnings.warn(note, UtilityWarning, stacklevel=stacklevel)
        return found

    def _tell_holder(self, stacklevel: int) -> None:
        for note in self._table.take_notes():
            warnings.warn(note, DataWarning, stacklevel=stacklevel)

    def __repr__(self) -> str:
        outline = self._table.outline
        notice = notice_for(self.epsilon, seeded=self._table.is_seeded)
        suffix = f"; {notice}" if notice else ""
        return (
            f"Analysis(epsilon={self.epsilon:g}, delta={rounded_up(self.delta, 3)}, "
            f"{outline.units:,} {outline.unit}, remaining={self.remaining:g}"
            f"{suffix})"
        )

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "an Analysis cannot be copied or pickled: it holds the raw table, and a copy could "
            "spend the budget again. Save its models instead."
        )


def _column(name: str, given: Any) -> str | None:
    if given is None or isinstance(given, str):
        return given
    raise InputError(f"{name} must be the name of a column, not {type(given).__name__}")


def _path(name: str, given: Any) -> Path | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike) and "\0" not in str(given):
        return Path(given).expanduser()
    raise InputError(f"{name} must be the path of a file, such as 'budget.json'; got {given!r}")


def _by_column(name: str, given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict by column, not {type(given).__name__}")
    return {str(column): value for column, value in (given or {}).items()}


def _levels(column: str, given: Any) -> tuple[str, ...]:
    if not checks.is_list(given) or not (levels := tuple(map(str, given))):
        raise InputError(f"levels[{column!r}] must be a list of levels, got {given!r}")
    return levels
