"""The JSON form of a model. docs/command.md lists its keys."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict
from operator import index
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dprobgd.analysis.features import Feature, term_names
from dprobgd.analysis.model import TableModel
from dprobgd.auto.result import Result
from dprobgd.errors import InputError
from dprobgd.privacy.ledger import SEEDED_NOTICE, PrivacyReport, Release
from dprobgd.reading import encodings
from dprobgd.reading.options import Format
from dprobgd.text import is_delimiter

FORMAT = "dprobgd-model"
FORMAT_VERSION = 2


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
        "reading": asdict(model.format),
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
        return _from_document(_from_format_1(document) if version < 2 else document)
    except InputError:
        raise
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


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept nothing of how its file was read, so new rows must show that by themselves."""
    unknown: dict[str, Any] = {"mark": None, "strict": False, "encoding": None, "labels": []}
    features = [feature | unknown for feature in document["features"]]
    return document | {"features": features, "reading": asdict(Format())}


def _checked(name: str, value: Any, is_valid: Callable[[Any], Any]) -> Any:
    if value is not None and not is_valid(value):
        raise ValueError(f"{name} cannot be {value!r}")
    return value


def _encoding(value: Any) -> Any:
    return _checked("an encoding", value, encodings.is_known)


def _mark(value: Any) -> Any:
    return _checked("a decimal mark", value, lambda mark: mark in (".", ","))


def _feature(entry: dict[str, Any]) -> Feature:
    levels = _checked("levels", entry["levels"], lambda given: isinstance(given, list) and given)
    return Feature(
        column=str(entry["column"]),
        levels=levels and tuple(map(str, levels)),
        pooled=bool(entry["pooled"]),
        mark=_mark(entry["mark"]),
        strict=bool(entry["strict"]),
        encoding=_encoding(entry["encoding"]),
        labels=tuple((str(value), str(label)) for value, label in entry["labels"]),
    )


def _format(entry: dict[str, Any]) -> Format:
    return Format(
        encoding=_encoding(entry["encoding"]),
        delimiter=_checked("a delimiter", entry["delimiter"], is_delimiter),
        decimal=_mark(entry["decimal"]),
        header_line=_checked("a line", entry["header_line"], lambda line: index(line) >= 0),
        header_rows=_checked("a count", entry["header_rows"], lambda rows: index(rows) >= 1),
        sheet=_checked("a sheet", entry["sheet"], lambda name: isinstance(name, str)),
    )


def _from_document(document: dict[str, Any]) -> TableModel:
    if not (features := list(map(_feature, document["features"]))):
        raise ValueError("it has no features")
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
        contamination=float(parameters["contamination"]),
    )
    if not np.isfinite([*result.slopes, result.intercept]).all():
        raise ValueError("a coefficient is not finite")
    na = tuple(map(str, document["na"]))
    return TableModel(
        str(document["target"]), features, na, parameters, result, _format(document["reading"])
    )
