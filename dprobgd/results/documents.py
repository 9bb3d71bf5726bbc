"""Reading and writing the entries that the JSON files of models and of descriptions share."""

import math
from collections.abc import Callable
from typing import Any

from dprobgd import checks
from dprobgd.privacy.ledger import PrivacyReport, Release
from dprobgd.table import encodings
from dprobgd.table.features import Feature


def finite_or_null(value: float) -> float | None:
    """`value` for JSON, which has no infinity and no NaN. Those become null."""
    return float(value) if math.isfinite(value) else None


def read_number(value: Any, null: float = math.nan) -> float:
    """Read a number that `finite_or_null` wrote. A JSON null becomes the value `null`."""
    return null if value is None else float(value)


def notice_entry(privacy: PrivacyReport) -> dict[str, str]:
    """The entry that marks a result as not for release, or no entry if it may be released."""
    return {"notice": privacy.notice} if privacy.notice else {}


def privacy_from(entry: dict[str, Any]) -> PrivacyReport:
    """Read the guarantee and the ledger. A rehearsal's infinite ε is stored as null."""
    return PrivacyReport(
        read_number(entry["epsilon"], math.inf),
        float(entry["delta"]),
        tuple(Release(**release) for release in entry["ledger"]),
        bool(entry["seeded"]),
    )


def checked_entry(name: str, value: Any, is_valid: Callable[[Any], Any]) -> Any:
    """Return `value` if it is None or valid, and raise `ValueError` otherwise."""
    if value is not None and not is_valid(value):
        raise ValueError(f"{name} cannot be {value!r}")
    return value


def _checked_encoding(value: Any) -> Any:
    return checked_entry("an encoding", value, encodings.is_known)


def _checked_decimal_mark(value: Any) -> Any:
    return checked_entry("a decimal mark", value, lambda mark: mark in (".", ","))


def feature_from(entry: dict[str, Any]) -> Feature:
    levels = checked_entry(
        "levels", entry["levels"], lambda given: isinstance(given, list) and given
    )
    return Feature(
        column=str(entry["column"]),
        levels=levels and tuple(map(str, levels)),
        pooled=bool(entry["pooled"]),
        mark=_checked_decimal_mark(entry["mark"]),
        strict=bool(entry["strict"]),
        encoding=_checked_encoding(entry["encoding"]),
        labels=tuple((str(value), str(label)) for value, label in entry["labels"]),
        is_date=bool(entry.get("is_date")),
        day_first=checked_entry(
            "day_first", entry.get("day_first"), lambda flag: isinstance(flag, bool)
        ),
        reference_rank=checks.whole("reference_rank", entry.get("reference_rank", 0), 0),
    )
