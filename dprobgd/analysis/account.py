"""One budget for several models.

A share is a part of μ² and of the δ for thresholds. Both add up, also when each model is chosen
after the earlier ones were seen, so shares that add up to 1 keep the whole (ε, δ).
"""

import math
import secrets
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from dprobgd import checks
from dprobgd.analysis.model import TableModel
from dprobgd.errors import InputError

Model = TypeVar("Model", bound=TableModel)

# Six sixths must fit. The budget's μ² keeps a margin 200 times as large.
_DIGITS = 12
# No table is large enough for less, and the ledger's sums would lose it.
_LEAST_SHARE = 1e-6


def check_share(name: str, share: Any) -> float:
    try:
        return checks.number(name, share, _LEAST_SHARE, math.nextafter(1, 2), allow_low=True)
    except InputError:
        raise InputError(
            f"{name} must be a number from {_LEAST_SHARE:g} to 1, got {share!r}"
        ) from None


@dataclass(frozen=True)
class Charge:
    model: str
    share: float
    seeded: bool


@dataclass
class Account:
    """All of this is public.

    Attributes:
        person: The column of identifiers, if the unit of privacy is a person.
        identity: Tells which models share this budget.
    """

    epsilon: float
    delta: float
    person: str | None
    identity: str = field(default_factory=lambda: secrets.token_hex(8))
    charges: list[Charge] = field(default_factory=list)

    @property
    def remaining(self) -> float:
        return max(0.0, round(1 - math.fsum(charge.share for charge in self.charges), _DIGITS))

    def refuse_overdraft(self, share: float) -> None:
        if not self.remaining:
            raise InputError("the budget is spent")
        if round(share, _DIGITS) > self.remaining + 10.0**-_DIGITS:
            raise InputError(
                f"a share of {share:.12g} would overdraw the budget, of which "
                f"{self.remaining:.12g} remains; nothing was spent"
            )

    def charge(self, charge: Charge) -> None:
        self.refuse_overdraft(charge.share)
        self.charges.append(charge)

    def vouch_for(self, model: Model, share: float) -> Model:
        """`model` under the whole guarantee. Its own releases alone would understate it, because it
        may rest on what earlier models released."""
        privacy = replace(model.privacy_, epsilon=self.epsilon, delta=self.delta)
        result = replace(model.result, privacy=privacy)
        return replace(model, result=result, share=share, budget_id=self.identity)
