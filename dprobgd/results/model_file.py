"""The JSON form of a model. docs/reference/model-file.md lists its keys."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.results.documents import finite_or_null, notice_entry

if TYPE_CHECKING:
    from dprobgd.results.estimates import Estimates

FORMAT = "dprobgd-model"
FORMAT_VERSION = 4


def _listed(array: Floats | None) -> Any:
    return None if array is None else np.nan_to_num(array).tolist()


def to_json(model: "Estimates", alpha: float = 0.05) -> str:
    estimate, privacy, intervals = model.estimate, model.privacy_, model.estimate.conf_int(alpha)
    errors = zip(intervals.index, estimate.errors, strict=True)
    slope = estimate.mean_slope
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "seeded": privacy.seeded,
        **notice_entry(privacy),
        "are_coefficients": model.are_coefficients,
        "target": model.target,
        "coefficients": dict(zip(estimate.names, estimate.slopes.tolist(), strict=True)),
        "intercept": estimate.intercept,
        "standard_errors": {name: finite_or_null(error) for name, error in errors},
        "interval_level": 1 - alpha,
        "intervals": {name: [*map(finite_or_null, ends)] for name, *ends in intervals.itertuples()},
        "epsilon": finite_or_null(privacy.epsilon),
        "delta": privacy.delta,
        "share": model.share,
        "charged_together": model.charged_together,
        "same_rows_as": model.same_rows_as,
        "budget_id": model.budget_id,
        "rows": estimate.rows,
        "unit": estimate.unit,
        "formula": model.formula,
        "person": model.person,
        "weights": model.weights,
        "family": model.family,
        "exposure": model.exposure and asdict(model.exposure),
        "cluster": model.cluster,
        "subset": model.subset,
        "degrees_of_freedom": finite_or_null(estimate.degrees_of_freedom),
        "first_stage_f": dict(estimate.first_stages),
        "mean_slope": slope
        and {"value": slope.value, "error": slope.error, "covariances": _listed(slope.covariances)},
        "rows_used": finite_or_null(estimate.rows_used),
        "r_squared": finite_or_null(estimate.r_squared),
        "r_squared_error": finite_or_null(estimate.r_squared_error),
        "noise_shares": _listed(estimate.noise_shares),
        "correlations": _listed(estimate.correlations),
        "cautions": dict(zip(intervals.index, estimate.reasons, strict=True)),
        "notes": estimate.notes,
        "dropped": estimate.dropped,
        "features": [asdict(feature) for feature in model.features],
        "na": model.na,
        "reading": asdict(model.format),
        "parameters": model.parameters,
        "ledger": [asdict(release) for release in privacy.ledger],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
