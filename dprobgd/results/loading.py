"""Reading a model file of any version. A file may come from anyone, so every value is checked."""

import json
import math
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.errors import InputError
from dprobgd.formula.contrasts import terms_of_columns, terms_of_formula
from dprobgd.formula.factors import Role
from dprobgd.formula.parsing import parse
from dprobgd.models.families import FAMILIES
from dprobgd.privacy.account import check_share
from dprobgd.results import description
from dprobgd.results.documents import checked_entry, feature_from, privacy_from, read_number
from dprobgd.results.effects import Effects
from dprobgd.results.estimates import Estimates
from dprobgd.results.model_file import FORMAT, FORMAT_VERSION
from dprobgd.results.result import Result
from dprobgd.solver.estimate import Estimate, MeanSlope
from dprobgd.table.features import Feature
from dprobgd.table.options import Format
from dprobgd.table.terms import Terms

# This limit leaves room for the largest model: the correlations of 1,000 coefficients take 26 MB.
_MAX_FILE_BYTES = 2**26
# Prediction searches every column for every missing-value code. This limits the number of columns
# times the total length of the codes, so that a file cannot make that search very slow.
_MAX_MISSING_CODE_WORK = 10**6


def load_model(path: "str | PathLike[str]") -> Any:
    """Read a model that `dprobgd fit --output` or a model's `save` wrote.

    The model has every attribute of a result of `Analysis.ols`, and `coef_`, `feature_names_` and
    `intercept_` as in scikit-learn. Saved effects and summary statistics can be read too.
    """
    try:
        with Path(path).open("rb") as file:
            if len(text := file.read(_MAX_FILE_BYTES + 1)) > _MAX_FILE_BYTES:
                raise ValueError(f"it is larger than the limit of {_MAX_FILE_BYTES // 2**20} MB")
        document = json.loads(text)
        if (kind := document["format"]) not in (FORMAT, description.FORMAT):
            raise ValueError("its format is another")
        version = document["format_version"]
        if kind == description.FORMAT and version <= description.FORMAT_VERSION:
            return description.from_document(document)
        if kind == FORMAT and version <= FORMAT_VERSION:
            return _from_document(_from_format_1(document) if version < 2 else document)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a dprobgd model: {cause}") from None
    raise InputError(f"{path} has model format {version}, which needs a newer dprobgd")


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a document of format 1.

    That format did not record how the fitted table was read, so the decimal mark, the encoding and the
    layout of new rows are inferred from those rows alone.
    """
    unknown: dict[str, Any] = {"mark": None, "strict": False, "encoding": None, "labels": []}
    features = [feature | unknown for feature in document["features"]]
    return document | {"features": features, "reading": asdict(Format())}


def _text(document: dict[str, Any], key: str) -> Any:
    return checked_entry(key, document.get(key), lambda given: isinstance(given, str))


def _array(document: dict[str, Any], key: str, shape: tuple[int, ...]) -> Floats:
    array = np.array(document[key], np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"its {key} do not fit its terms")
    return array


def _mean_slope(entry: dict[str, Any], size: int) -> MeanSlope:
    return MeanSlope(
        float(entry["value"]), float(entry["error"]), _array(entry, "covariances", (size,))
    )


def _fits_role(feature: Feature, role: Role) -> bool:
    """Whether a stored feature is of the type that the formula asks of its column."""
    if (role is Role.DATE) != feature.is_date:
        return False
    return role is Role.ANY or (role in (Role.NUMBER, Role.DATE)) == (feature.levels is None)


def _formula_terms(text: str, features: list[Feature]) -> Terms:
    formula = parse(text, is_stored=True).without_instruments
    if len(features) != len(formula.needs) or not all(
        _fits_role(feature, need.role)
        for need, feature in zip(formula.needs, features, strict=True)
    ):
        raise ValueError("its features do not fit its formula")
    return terms_of_formula(formula, features)


def _from_document(document: dict[str, Any]) -> Estimates:
    parameters, formula = dict(document["parameters"]), _text(document, "formula")
    if not (features := list(map(feature_from, document["features"]))) and formula is None:
        raise ValueError("it has no features")
    family = checked_entry("family", _text(document, "family"), FAMILIES.__contains__)
    freedom = checked_entry(
        "degrees_of_freedom", document.get("degrees_of_freedom"), lambda n: n >= 1
    )
    exposure = document.get("exposure") and feature_from(document["exposure"])
    if formula is None:
        design = terms_of_columns(features, bool(parameters["fit_intercept"]))
    else:
        design = _formula_terms(formula, features)
    terms, person = design.names, _text(document, "person")
    names = [*terms, "(intercept)"] if design.intercept else terms
    are_coefficients = checks.flag("are_coefficients", document.get("are_coefficients", True))
    if not are_coefficients:
        names = terms = list(map(str, document["coefficients"]))
    cautions = document.get("cautions")
    errors = [document["standard_errors"][name] for name in names]
    estimate = Estimate(
        names=terms,
        slopes=np.array([float(document["coefficients"][term]) for term in terms]),
        intercept=float(document["intercept"]),
        errors=np.array([read_number(error, math.inf) for error in errors]),
        rows=int(document["rows"]),
        dropped=[str(name) for name in document["dropped"]],
        notes=[str(note) for note in document["notes"]],
        privacy=privacy_from(document),
        contamination=float(parameters["contamination"]),
        unit="rows" if person is None else "persons",
        rows_used=read_number(document.get("rows_used")),
        r_squared=read_number(document.get("r_squared")),
        r_squared_error=read_number(document.get("r_squared_error")),
        cautions=cautions and [str(cautions[name]) for name in names],
        mean_slope=_mean_slope(document["mean_slope"], len(names))
        if family and are_coefficients
        else None,
        degrees_of_freedom=float(freedom or math.inf),
        first_stages=tuple(
            (name, float(f)) for name, f in document.get("first_stage_f", {}).items()
        ),
    )
    # Earlier releases stored noise shares and correlations only for models with a formula.
    if formula is not None or document.get("correlations") is not None:
        size = len(errors)
        estimate = replace(
            estimate,
            noise_shares=_array(document, "noise_shares", (size,)),
            correlations=_array(document, "correlations", (size, size)),
        )
    if not np.isfinite([*estimate.slopes, estimate.intercept]).all():
        raise ValueError("a coefficient is not finite")
    na = tuple(map(str, document["na"]))
    if len(features) * len(",".join(na)) > _MAX_MISSING_CODE_WORK:
        raise ValueError("its codes for missing are too many for its columns")
    return (Result if are_coefficients else Effects)(
        str(document["target"]),
        features,
        na,
        parameters,
        estimate,
        Format.checked(document["reading"]),
        formula=formula,
        person=person,
        weights=_text(document, "weights"),
        share=check_share("share", document.get("share", 1.0)),
        budget_id=_text(document, "budget_id"),
        family=family,
        exposure=checked_entry("exposure", exposure or None, lambda f: f.levels is None),
        cluster=_text(document, "cluster"),
        subset=_text(document, "subset"),
        charged_together=checks.whole("charged_together", document.get("charged_together", 1), 1),
        same_rows_as=tuple(map(str, document.get("same_rows_as", ()))),
    )
