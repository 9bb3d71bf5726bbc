"""One budget for several models.

A share is a fraction of μ² and of the δ set aside for thresholds. Both add up across models, even when
each model is chosen after the earlier ones were seen, so shares that sum to 1 stay within (ε, δ). For the
same reason a fit that stops early may give back what it did not use, provided that the decision to stop
rested on released values alone.
"""

import math
import secrets
from dataclasses import dataclass, field, replace
from typing import Any

from dprobgd import checks
from dprobgd.errors import InputError
from dprobgd.privacy.threads import this_process

# Shares are compared at this many decimals, so that six shares of 1/6 fit the budget. The margin that
# `gaussian_mu` leaves in μ² is 200 times as large as this rounding.
_SHARE_DIGITS = 12
# No table is large enough to use a smaller share, and rounding in the ledger's sums would lose one.
LEAST_SHARE = 1e-6


def check_share(name: str, share: Any) -> float:
    try:
        return checks.number(name, share, LEAST_SHARE, math.nextafter(1, 2), allow_low=True)
    except InputError:
        raise InputError(
            f"{name} must be a number from {LEAST_SHARE:g} to 1, got {share!r}"
        ) from None


def new_identity() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Charge:
    """The share of the budget that one model took.

    If the fit stopped early, `share` is what it had used and `asked` is what it was first charged.
    """

    model: str
    share: float
    seeded: bool
    asked: float | None = None


@dataclass
class Account:
    """A budget (ε, δ) and the charges against it. Every field is public.

    Attributes:
        epsilon: Infinite for a rehearsal.
        person: The column of identifiers, if the unit of privacy is a person.
        identity: A random identifier that shows which models share this budget. It may be None for a
            budget that serves a single fit.
    """

    epsilon: float
    delta: float
    person: str | None
    identity: str | None = field(default_factory=new_identity)
    charges: list[Charge] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._owner = this_process()

    @property
    def is_rehearsal(self) -> bool:
        return self.epsilon == math.inf

    @property
    def remaining(self) -> float:
        """The share that is left, or 0 if that is less than the smallest share allowed."""
        left = round(1 - math.fsum(charge.share for charge in self.charges), _SHARE_DIGITS)
        return left if left >= LEAST_SHARE else 0.0

    def copy(self) -> "Account":
        return replace(self, charges=self.charges.copy())

    def refuse_overdraft(self, share: float) -> None:
        if not self.remaining:
            raise InputError("the whole budget is spent, so no more can be computed from it")
        if round(share, _SHARE_DIGITS) > self.remaining + 10.0**-_SHARE_DIGITS:
            raise InputError(
                f"a share of {share:.12g} would overdraw the budget, of which "
                f"{self.remaining:.12g} is left; nothing was spent. Ask for a smaller share."
            )

    def charge(self, charge: Charge) -> None:
        # A forked child has a copy of this account, whose charges its parent would never see. A
        # rehearsal protects nothing, and stays in memory even if the script names a budget file.
        if this_process() != self._owner and not self.is_rehearsal:
            raise InputError(
                "this budget is kept in the memory of another process, which would not count what is "
                "spent here. To share it among processes, keep it in a budget file."
            )
        self.refuse_overdraft(charge.share)
        self.charges.append(charge)

    def reduce(self, place: int, used: float) -> None:
        """Lower the charge at `place` to the share that was `used`, rounded up."""
        charge = self.charges[place]
        used = round(math.ceil(used / LEAST_SHARE) * LEAST_SHARE, _SHARE_DIGITS)
        self.charges[place] = replace(charge, share=min(used, charge.share), asked=charge.share)
