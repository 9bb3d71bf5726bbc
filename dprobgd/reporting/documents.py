"""What the JSON files of models and of descriptions share."""

import math
from typing import Any

from dprobgd.privacy.ledger import PrivacyReport, Release


def finite(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None


def number(value: Any, null: float = math.nan) -> float:
    """What `finite` wrote."""
    return null if value is None else float(value)


def notice_entry(privacy: PrivacyReport) -> dict[str, str]:
    return {"notice": privacy.notice} if privacy.notice else {}


def privacy_from(entry: dict[str, Any]) -> PrivacyReport:
    """A rehearsal has null for its ε."""
    return PrivacyReport(
        number(entry["epsilon"], math.inf),
        float(entry["delta"]),
        tuple(Release(**release) for release in entry["ledger"]),
        bool(entry["seeded"]),
    )
