"""The JSON form of a model. docs/command.md lists its keys."""

import json
import math
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dprobgd.auto.estimator import DPRobustRegressor
from dprobgd.errors import InputError
from dprobgd.privacy.ledger import SEEDED_NOTICE, PrivacyReport, Release
from dprobgd.tables.features import Feature, term_names
from dprobgd.tables.model import TableModel

FORMAT = "dprobgd-model"
FORMAT_VERSION = 1


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else None


def to_json(model: TableModel, alpha: float = 0.05) -> str:
    regressor, privacy, intervals = model.regressor, model.privacy_, model.conf_int(alpha)
    errors = zip(intervals.index, regressor.standard_errors_, strict=True)
    parameters = ("contamination", "fit_intercept", "bounds", "target_bounds")
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "seeded": privacy.seeded,
        **({"notice": SEEDED_NOTICE} if privacy.seeded else {}),
        "target": model.target,
        "coefficients": dict(zip(model.feature_names_, model.coef_.tolist(), strict=True)),
        "intercept": model.intercept_,
        "standard_errors": {name: _finite(error) for name, error in errors},
        "interval_level": 1 - alpha,
        "intervals": {name: [*map(_finite, ends)] for name, *ends in intervals.itertuples()},
        "epsilon": privacy.epsilon,
        "delta": privacy.delta,
        "rows": regressor.n_samples_,
        "notes": regressor.notes_,
        "dropped": regressor.dropped_columns_,
        "features": [asdict(feature) for feature in model.features],
        "na": model.na,
        "parameters": {name: getattr(regressor, name) for name in parameters},
        "ledger": [asdict(release) for release in privacy.ledger],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def load_model(path: "str | PathLike[str]") -> TableModel:
    """Read a model that `dprobgd fit --output` saved.

    The result has `predict(frame_or_path)`, `coef_`, `feature_names_`, `intercept_`, `privacy_`,
    `conf_int()` and `summary()`.
    """
    try:
        document = json.loads(Path(path).read_bytes())
        if document["format"] != FORMAT:
            raise ValueError("its format is another")
        if (version := document["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has model format {version}, which needs a newer dprobgd")
        return _from_document(document)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a dprobgd model: {cause}") from None


def _from_document(document: dict[str, Any]) -> TableModel:
    features = [
        Feature(str(f["column"]), f["levels"] and tuple(map(str, f["levels"])), bool(f["pooled"]))
        for f in document["features"]
    ]
    terms = term_names(features)
    epsilon, delta = float(document["epsilon"]), float(document["delta"])
    regressor = DPRobustRegressor(
        epsilon=epsilon, delta=delta, missing="ignore", **document["parameters"]
    )
    regressor.feature_names_in_, regressor.n_features_in_ = (
        np.array(terms, dtype=object),
        len(terms),
    )
    regressor.coef_ = np.array([float(document["coefficients"][term]) for term in terms])
    regressor.intercept_ = float(document["intercept"])
    if not np.isfinite([*regressor.coef_, regressor.intercept_]).all():
        raise ValueError("a coefficient is not finite")
    errors = [
        document["standard_errors"][name]
        for name in terms + ["(intercept)"] * regressor.fit_intercept
    ]
    regressor.standard_errors_ = np.array([math.inf if e is None else float(e) for e in errors])
    regressor.n_samples_ = int(document["rows"])
    regressor.notes_ = [str(note) for note in document["notes"]]
    regressor.dropped_columns_ = [str(name) for name in document["dropped"]]
    ledger = tuple(Release(**release) for release in document["ledger"])
    regressor.privacy_ = PrivacyReport(epsilon, delta, ledger, bool(document["seeded"]))
    return TableModel(str(document["target"]), features, tuple(map(str, document["na"])), regressor)
