"""An account on disk, shared by commands and analyses. docs/reference/budget-file.md lists its keys.

The file changes only under a lock, and is replaced whole. A fit writes its charge before it draws any
noise, and gives back an unused part only after its last draw. So neither a killed process nor a
concurrent one can overspend.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dprobgd import checks
from dprobgd.errors import InputError
from dprobgd.privacy.account import Account, Charge, check_share
from dprobgd.privacy.curator import check_delta, check_epsilon
from dprobgd.privacy.files import clear_drafts, patiently, write_atomically
from dprobgd.spelling import option, setting

FORMAT = "dprobgd-budget"
FORMAT_VERSION = 2
# The lock is held for one read and one write, so a longer wait means that its holder is stuck.
_LOCK_TIMEOUT_SECONDS = 60
# The lock is an empty file that anyone may open, since other users may later be given access to the budget.
_LOCK_MODE = 0o666


@dataclass
class _Contents:
    """The account, and the values that fits have released, keyed by the table and how it was read."""

    account: Account
    released: dict[str, Any] = field(default_factory=dict)


class BudgetFile:
    def __init__(self, path: Path) -> None:
        # A notebook may change its working folder, and must not find a new budget there.
        self._name, self._path = path, path.absolute()
        # The lock lies beside the real file, so that all symbolic links to the file share one lock.
        self._lock_path = f"{os.path.realpath(path)}.lock"
        self._identity: str | None = None

    def _is_started(self) -> bool:
        """Whether the file exists or was seen earlier. A deleted budget must not be started anew."""
        return self._identity is not None or self._path.exists()

    def account(self) -> Account:
        return self._read().account

    def check(self, epsilon: float | None, delta: float | None) -> Account | None:
        """The stored account, or None if the file is yet to be created.

        Raises unless the file can be written, and its ε and δ match those that are not None here.
        """
        if not self._is_started():
            if not os.access(Path(self._lock_path).parent, os.W_OK):
                raise InputError(f"cannot write {self._name}: its folder is missing or read-only")
            return None
        account = self.account()
        if not os.access(self._path, os.W_OK):
            raise InputError(f"cannot write {self._name}: it is read-only for this user")
        terms = ("epsilon", epsilon, account.epsilon), ("delta", delta, account.delta)
        for name, given, fixed in terms:
            if given not in (None, fixed):
                raise InputError(
                    f"{self._name} was started with {setting(name, fixed)}, which cannot be changed "
                    f"to {given!r}; leave {option(name)} out to use the file's"
                )
        return account

    def balance(self, wanted: Account) -> Account:
        """The stored account, which must match `wanted`, or an uncharged one if there is no file yet."""
        account = self.check(wanted.epsilon, wanted.delta) or replace(wanted, charges=[])
        if (person := account.person) != wanted.person:
            start = f"no {option('person')}" if person is None else setting("person", person)
            raise InputError(
                f"{self._name} was started with {start}, which cannot be changed: all models of one "
                f"budget must protect the same unit, here the {'row' if person is None else 'person'}"
            )
        return account

    def charge(self, wanted: Account, charge: Charge) -> Account:
        with self._locked():
            contents = _Contents(self.balance(wanted), self._all_released())
            contents.account.charge(charge)
            self._write(contents)
        return contents.account

    def reduce(self, charged: Account, used: float) -> Account:
        """Lower the last charge in `charged` to the share that was `used`, and return the account.

        A seeded fit keeps its whole charge: the amount that it used is not protected by secret noise,
        and this file may be published.
        """
        if charged.charges[-1].seeded:
            return charged
        with self._locked():
            contents, place = self._read(), len(charged.charges) - 1
            if contents.account.charges[place : place + 1] != charged.charges[place:]:
                raise InputError(f"{self._name} no longer holds this fit's charge")
            contents.account.reduce(place, used)
            self._write(contents)
        return contents.account

    def _all_released(self) -> dict[str, Any]:
        return self._read().released if self._is_started() else {}

    def released(self, table: str) -> Any:
        """What fits released of a table, as a JSON value; None if nothing is kept."""
        return self._all_released().get(table)

    def keep(self, table: str, released: Any) -> None:
        with self._locked():
            contents = self._read()
            contents.released[table] = released
            self._write(contents)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with FileLock(self._lock_path, timeout=_LOCK_TIMEOUT_SECONDS, mode=_LOCK_MODE):
                yield
        except Timeout:
            raise InputError(
                f"another program keeps {self._name} locked; try again when it has ended"
            ) from None
        except OSError as error:
            place = self._lock_path if error.filename == self._lock_path else self._name
            raise InputError(f"cannot write {place}: {error.strerror}") from None

    def _write(self, contents: _Contents) -> None:
        # The file is replaced under this name alone, so any other hard link would keep the old balance.
        if self._path.exists() and (names := self._path.stat().st_nlink) > 1:
            raise InputError(
                f"{self._name} has {names} hard links, and each could spend the budget again. "
                "Delete all but one, and share it by a symbolic link"
            )
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            **asdict(contents.account),
            "released": contents.released,
        }
        clear_drafts(self._path)
        write_atomically(self._path, json.dumps(document, indent=1, allow_nan=False) + "\n")
        self._identity = contents.account.identity

    def _read(self) -> _Contents:
        contents = self._parsed()
        if self._identity not in (None, contents.account.identity):
            raise InputError(f"{self._name} was replaced by another budget while it was in use")
        self._identity = contents.account.identity
        return contents

    def _parsed(self) -> _Contents:
        """A damaged file is refused, since starting it anew would forget what was spent."""
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"{self._name} is not a dprobgd budget: it is not a regular file")
        try:
            document = json.loads(patiently(self._path.read_bytes))
            if document["format"] != FORMAT:
                raise ValueError(f"its format is {str(document['format'])[:40]!r}")
            version = checks.whole("its version", document["format_version"])
            if version <= FORMAT_VERSION:
                return _Contents(_parse_account(document), dict(document["released"]))
        except OSError as error:
            raise InputError(f"{self._name}: {error.strerror}") from None
        except (json.JSONDecodeError, UnicodeError) as error:
            raise InputError(
                f"{self._name} is not a dprobgd budget: it is no JSON ({error})"
            ) from None
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{self._name} is not a dprobgd budget: {cause}") from None
        raise InputError(f"{self._name} has budget format {version}, which needs a newer dprobgd")


def _parse_account(document: dict[str, Any]) -> Account:
    person, charges = document["person"], document["charges"]
    if not isinstance(charges, list) or not isinstance(person, str | None):
        raise ValueError("its charges or its person are damaged")
    return Account(
        check_epsilon("epsilon", document["epsilon"]),
        check_delta("delta", document["delta"]),
        person,
        str(document["identity"]),
        list(map(_parse_charge, charges)),
    )


def _parse_charge(entry: dict[str, Any]) -> Charge:
    """Parse one charge. Format 1 has no `asked`, and a fit that stopped early may have a share of 0."""
    model, seeded = str(entry["model"]), checks.flag("seeded", entry["seeded"])
    if (asked := entry.get("asked")) is None:
        return Charge(model, check_share("a share", entry["share"]), seeded)
    used = 0.0 if entry["share"] == 0 else check_share("a share", entry["share"])
    return Charge(model, used, seeded, check_share("a share", asked))
