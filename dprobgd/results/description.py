"""A table of summary statistics, and its JSON file."""

import json
import math
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dprobgd.privacy.account import check_share
from dprobgd.privacy.files import write_atomically
from dprobgd.privacy.ledger import PrivacyReport
from dprobgd.results.comparison import CAUTION, with_error
from dprobgd.results.documents import finite_or_null, notice_entry, privacy_from, read_number
from dprobgd.results.printing import Layout, Printable, Row
from dprobgd.results.summary import guarantee
from dprobgd.solver.describing.variables import SHARE, Statistic

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "dprobgd-description"
FORMAT_VERSION = 2
_COLUMNS = ["variable", "group", "statistic", "estimate", "std_error"]


@dataclass(frozen=True, eq=False, repr=False)
class Description(Printable):
    """What `Analysis.describe` returns. It holds no raw data.

    It has `to_text()`, `to_markdown()`, `to_latex()` and `to_html()`.
    """

    statistics: list[Statistic]
    notes: list[str]
    privacy_: PrivacyReport
    units: int
    unit: str
    by: str | None = None
    weights: str | None = None
    subset: str | None = None
    share: float = 1.0
    budget_id: str | None = None

    def to_frame(self, *, totals: bool = False) -> "pd.DataFrame":
        """A row for each variable, group and statistic. NaN stands for what could not be estimated.

        With `totals`, it also has the groups "total" and "difference" of the printed table.
        """
        import pandas as pd

        listed = [each for each in self.statistics if totals or not each.is_across_groups]
        return pd.DataFrame(map(asdict, listed), columns=_COLUMNS)

    @property
    def cautions(self) -> "pd.Series":
        """For each row of `to_frame()`, a short reason why the statistic may be unreliable, or ""."""
        import pandas as pd

        return pd.Series([each.caution for each in self.statistics if not each.is_across_groups])

    @property
    def layout(self) -> Layout:  # type: ignore[override]
        # Every group and the total have a count. Only the difference has none, and it comes last.
        counts_first = sorted(self.statistics, key=lambda each: each.statistic != "count")
        groups = list(dict.fromkeys(each.group for each in counts_first))
        counted = {each.group for each in self.statistics if each.statistic == "count"}
        are_shares = {each.variable for each in self.statistics if each.statistic == SHARE}
        sections: dict[str, dict[str, dict[str, str]]] = {}
        for each in self.statistics:
            if each.variable in are_shares and each.statistic in ("mean", "std"):
                continue
            value, error = with_error(each.estimate, each.std_error)
            if each.statistic == "count":
                value, error = f"{each.estimate:,.0f}", f"({each.std_error:,.0f})"
            dagger = CAUTION if each.caution else ""
            cell = f"{value}{dagger} {error}" if math.isfinite(each.estimate) else "n/a"
            sections.setdefault(each.variable, {}).setdefault(each.statistic, {})[each.group] = cell
        bodies: list[list[Row]] = [
            [[name, *[""] * len(groups)]]
            + [[f"  {row}", *(cells.get(g, "") for g in groups)] for row, cells in rows.items()]
            for name, rows in sections.items()
        ]
        above = [notice] if (notice := self.privacy_.notice) else []
        if self.subset:
            above.append(f"Subset: {' '.join(self.subset.split())}")
        if self.weights:
            above.append(f"Weighted by {self.weights}, except for the counts.")
        reasons = dict.fromkeys(
            f"{s.caution} in {s.variable}" for s in self.statistics if s.caution
        )
        below = [
            "Standard errors in parentheses include the privacy noise. Those of counts are noise alone.",
        ]
        if len(groups) > len(counted):
            below.append(f"The difference is that of {groups[1]} less that of {groups[0]}.")
        if reasons:
            below.append(f"{CAUTION} In doubt: {'; '.join(reasons)}.")
        below += [
            "For privacy, the influence of extreme values on a mean or a standard deviation is capped.",
            f"Privacy of the whole analysis: {guarantee(self.privacy_, self.units, self.unit)}.",
            f"This table took {100 * self.share:.3g}% of the budget.",
            *(f"Note: {note}" for note in self.notes),
        ]
        return Layout(above, [[self.by or "", *groups]], bodies, below)

    def to_json(self) -> str:
        """The text that `save` writes."""
        document = {"format": FORMAT, "format_version": FORMAT_VERSION}
        document |= notice_entry(self.privacy_) | asdict(self, dict_factory=_with_nulls)
        document["privacy"] = document.pop("privacy_")
        return json.dumps(document, indent=1, allow_nan=False) + "\n"

    def save(self, path: "str | PathLike[str]") -> None:
        """Write the table as JSON, which `load_model` reads."""
        write_atomically(Path(path), self.to_json())


def _with_nulls(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        key: finite_or_null(value) if isinstance(value, float) else value for key, value in fields
    }


def from_document(document: dict[str, Any]) -> Description:
    text_keys = ("by", "weights", "subset", "budget_id")
    optional: dict[str, Any] = {
        key: None if document[key] is None else str(document[key]) for key in text_keys
    }
    return Description(
        [
            Statistic(
                str(entry["variable"]),
                str(entry["group"]),
                str(entry["statistic"]),
                read_number(entry["estimate"]),
                read_number(entry["std_error"]),
                str(entry["caution"]),
                bool(entry.get("is_across_groups")),
            )
            for entry in document["statistics"]
        ],
        list(map(str, document["notes"])),
        privacy_from(document["privacy"]),
        int(document["units"]),
        str(document["unit"]),
        share=check_share("share", document["share"]),
        **optional,
    )
