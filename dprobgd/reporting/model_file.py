"""The JSON form of a model. docs/reference/model-file.md lists its keys."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.reporting.documents import finite, notice_entry
from dprobgd.reporting.model import TableModel

FORMAT = "dprobgd-model"
FORMAT_VERSION = 3


def _listed(array: Floats | None) -> Any:
    return None if array is None else np.nan_to_num(array).tolist()


def to_json(model: TableModel, alpha: float = 0.05) -> str:
    result, privacy, intervals = model.result, model.privacy_, model.result.conf_int(alpha)
    errors = zip(intervals.index, result.errors, strict=True)
    slope = result.mean_slope
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "seeded": privacy.seeded,
        **notice_entry(privacy),
        "target": model.target,
        "coefficients": dict(zip(model.feature_names_, model.coef_.tolist(), strict=True)),
        "intercept": model.intercept_,
        "standard_errors": {name: finite(error) for name, error in errors},
        "interval_level": 1 - alpha,
        "intervals": {name: [*map(finite, ends)] for name, *ends in intervals.itertuples()},
        "epsilon": finite(privacy.epsilon),
        "delta": privacy.delta,
        "share": model.share,
        "budget_id": model.budget_id,
        "rows": result.rows,
        "unit": result.unit,
        "formula": model.formula,
        "person": model.person,
        "weights": model.weights,
        "family": model.family,
        "exposure": model.exposure and asdict(model.exposure),
        "cluster": model.cluster,
        "subset": model.subset,
        "degrees_of_freedom": finite(result.degrees_of_freedom),
        "first_stage_f": dict(result.first_stages),
        "mean_slope": slope
        and {"value": slope.value, "error": slope.error, "covariances": _listed(slope.covariances)},
        "rows_used": finite(result.rows_used),
        "r_squared": finite(result.r_squared),
        "r_squared_error": finite(result.r_squared_error),
        # These two serve only a formula's results, and a matrix would swell the file of a wide fit.
        "noise_shares": _listed(result.noise_shares) if model.formula else None,
        "correlations": _listed(result.correlations) if model.formula else None,
        "cautions": dict(zip(intervals.index, result.reasons, strict=True)),
        "notes": result.notes,
        "dropped": result.dropped,
        "features": [asdict(feature) for feature in model.features],
        "na": model.na,
        "reading": asdict(model.format),
        "parameters": model.parameters,
        "ledger": [asdict(release) for release in privacy.ledger],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
