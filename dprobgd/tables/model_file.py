"""The JSON form of a model. docs/command.md lists its keys."""

import json
import math
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dprobgd.auto.result import Result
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
    result, privacy, intervals = model.result, model.privacy_, model.conf_int(alpha)
    errors = zip(intervals.index, result.errors, strict=True)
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
        "rows": result.rows,
        "notes": result.notes,
        "dropped": result.dropped,
        "features": [asdict(feature) for feature in model.features],
        "na": model.na,
        "parameters": model.parameters,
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
    parameters = dict(document["parameters"])
    intercept = bool(parameters["fit_intercept"])
    errors = [document["standard_errors"][name] for name in terms + ["(intercept)"] * intercept]
    result = Result(
        names=terms,
        slopes=np.array([float(document["coefficients"][term]) for term in terms]),
        intercept=float(document["intercept"]),
        errors=np.array([math.inf if error is None else float(error) for error in errors]),
        rows=int(document["rows"]),
        dropped=[str(name) for name in document["dropped"]],
        notes=[str(note) for note in document["notes"]],
        privacy=PrivacyReport(
            float(document["epsilon"]),
            float(document["delta"]),
            tuple(Release(**release) for release in document["ledger"]),
            bool(document["seeded"]),
        ),
    )
    if not np.isfinite([*result.slopes, result.intercept]).all():
        raise ValueError("a coefficient is not finite")
    na = tuple(map(str, document["na"]))
    return TableModel(str(document["target"]), features, na, parameters, result)
