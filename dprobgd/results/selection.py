"""Which terms a table or a plot shows, under what names, and with what footnotes."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dprobgd import checks
from dprobgd.errors import InputError
from dprobgd.results.model_summary import notes_of
from dprobgd.results.summary import plain_guarantee

if TYPE_CHECKING:
    from dprobgd.results.estimates import Estimates

Names = str | Iterable[str]
# An error message lists at most this many terms, to stay short.
_MAX_TERMS_LISTED = 12
CAUTION = "†"


@dataclass(frozen=True)
class Selection:
    """The `keep`, `drop`, `order` and `rename` arguments of `compare`. `keep=None` keeps all terms."""

    keep: tuple[str, ...] | None = None
    drop: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    rename: Mapping[str, str] = field(default_factory=dict)

    def updated(self, keep: Any, drop: Any, order: Any, rename: Any) -> "Selection":
        """A copy in which each argument that is not None has been checked and replaces its field."""
        if rename is not None and not (
            isinstance(rename, Mapping) and _are_texts([*rename, *rename.values()])
        ):
            raise InputError(
                f"rename must be a dict from names to new names, such as {{'educ': 'Schooling'}}; "
                f"got {rename!r}"
            )
        return Selection(
            self.keep if keep is None else _names("keep", keep),
            self.drop if drop is None else _names("drop", drop),
            self.order if order is None else _names("order", order),
            self.rename if rename is None else dict(rename),
        )


def _are_texts(values: Iterable[Any]) -> bool:
    return all(isinstance(value, str) for value in values)


def _names(argument: str, given: Any) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    if not _are_texts(names := tuple(given) if is_list else (given,)):
        raise InputError(f"{argument} must be the name of a term or a list of names; got {given!r}")
    return names


def _normalised(name: str) -> str:
    """A name without spaces or backticks, and with single quotes for double ones.

    The formula parser respells terms, and the user's `I(x**2)` must still match `I(x ** 2)`.
    """
    return re.sub(r"[\s`]", "", name).replace('"', "'")


def _factors(name: str) -> tuple[str, ...]:
    """The parts of an interaction's name, sorted, since `a:b` and `b:a` are one term."""
    return tuple(sorted(name.split(":")))


def _spelt_like(name: str, options: Collection[str]) -> list[str]:
    """The option that equals `name`, or else those that differ in spaces, quoting or factors' order."""
    wanted = _factors(_normalised(name))
    return [name] if name in options else [o for o in options if _factors(_normalised(o)) == wanted]


def _under_first_spellings(models: Sequence["Estimates"]) -> list[dict[str, str]]:
    """For each model, a map from the name that a term first has in any model to its name in this one."""
    first, found = dict[tuple[str, ...], str](), []
    for model in models:
        own, by_first = list(model.cautions.index), {}
        for term in own:
            name = first.setdefault(_factors(term), term)
            # Columns may have colons in their names, so one model can have both spellings.
            by_first[term if name in own else name] = term
        found.append(by_first)
    return found


class ShownTerms:
    """The terms of some models, as a selection shows them.

    Attributes:
        all: Every term of the models, in order of first appearance.
        kept: The terms that `keep` names.
        shown: The terms that are shown, in the order of display.
    """

    def __init__(
        self, models: Sequence["Estimates"], selection: Selection, columns: Iterable[str] = ()
    ) -> None:
        """`columns` are further names that `rename` may refer to, besides terms and outcomes."""
        self._terms_by_model = _under_first_spellings(models)
        self.all = list(dict.fromkeys(term for terms in self._terms_by_model for term in terms))
        self._categories = _categories(models)
        self.kept = self._matching_terms("keep", selection.keep or ())
        dropped = set(self._matching_terms("drop", selection.drop))
        left = [t for t in (self.all if selection.keep is None else self.kept) if t not in dropped]
        first = [term for term in self._matching_terms("order", selection.order) if term in left]
        self.shown = list(dict.fromkeys(first + left))
        if not self.shown:
            raise InputError("keep and drop leave no term to show")
        self._renamed = self._new_names(selection.rename, [*(m.target for m in models), *columns])

    def name(self, original: str) -> str:
        return self._renamed.get(original, original)

    def rows(self, terms: Iterable[str]) -> dict[str, list[str | None]]:
        """For each displayed name, each model's term of that name, or None if the model has none."""
        rows: dict[str, list[str | None]] = {}
        for term in terms:
            row = rows.setdefault(self.name(term), [None] * len(self._terms_by_model))
            for place, model_terms in enumerate(self._terms_by_model):
                if term not in model_terms:
                    continue
                if row[place] is not None:
                    raise InputError(
                        f"rename gives {row[place]!r} and {term!r} the one name {self.name(term)!r}, "
                        "but a model has both; give them different names"
                    )
                row[place] = model_terms[term]
        return rows

    def spellings(self, terms: Iterable[str]) -> list[str]:
        """Every name under which some model has one of `terms`."""
        own = (each[term] for term in terms for each in self._terms_by_model if term in each)
        return list(dict.fromkeys(own))

    def left_out(self) -> list[str]:
        """The names of the terms not shown. A category with no level shown is named just once."""
        hidden = {term: self.name(term) for term in self.all if term not in self.shown}
        for column, levels in self._categories.items():
            if levels.keys() <= hidden.keys():
                hidden |= dict.fromkeys(levels, self.name(column))
        return list(dict.fromkeys(hidden.values()))

    def _columns_called(self, name: str) -> list[str]:
        """The categorical columns that `name` refers to, as `region` or as `C(region)`."""
        in_c = [
            column
            for column in self._categories
            if _normalised(f"C({column})") == _normalised(name)
        ]
        return _spelt_like(name, self._categories) or in_c

    def _matching_terms(self, argument: str, names: Iterable[str]) -> list[str]:
        """The terms that `names` select, each name being a term, a category or a pattern with `*`."""
        found = []
        for name in names:
            terms = _spelt_like(name, self.all)
            terms += [term for c in self._columns_called(name) for term in self._categories[c]]
            if not terms and name != (middle := name.strip("*")):
                prefix = ".*" if name.startswith("*") else ""
                suffix = ".*" if name.endswith("*") else ""
                pattern = prefix + re.escape(_normalised(middle)) + suffix
                terms = [term for term in self.all if self._fits(pattern, term)]
            if not terms:
                raise self._unknown_term_error(argument, name)
            found += terms
        return list(dict.fromkeys(found))

    def _fits(self, pattern: str, term: str) -> bool:
        return any(re.fullmatch(pattern, _normalised(name)) for name in self.spellings([term]))

    def _new_names(self, rename: Mapping[str, str], others: list[str]) -> dict[str, str]:
        of_levels, explicit = dict[str, str](), dict[str, str]()
        for name, new in rename.items():
            columns = self._columns_called(name)
            if not (found := _spelt_like(name, [*self.all, *others]) + columns):
                raise self._unknown_term_error("rename", name, others)
            explicit |= dict.fromkeys(found, new)
            for column in columns:
                of_levels |= {t: f"{new}: {level}" for t, level in self._categories[column].items()}
        return of_levels | explicit

    def _unknown_term_error(
        self, argument: str, name: str, others: Iterable[str] = ()
    ) -> InputError:
        listing = ", ".join(map(repr, self.all[:_MAX_TERMS_LISTED]))
        if len(self.all) > _MAX_TERMS_LISTED:
            listing += ", …"
        near = checks.suggestion(name, [*self.all, *self._categories, *others])
        return InputError(
            f"{argument}: there is no term {name!r}{near or f'; the terms are {listing}'}"
        )


def _categories(models: Sequence["Estimates"]) -> dict[str, dict[str, str]]:
    """For each category, a map from its terms to their levels. An event study counts as one."""
    found: dict[str, dict[str, str]] = {}
    for model in models:
        design = model.terms
        for group in design.groups:
            if group.has_base_period or (len(group.categories) == 1 and not group.numbers):
                coding = group.categories[0]
                feature, levels = design.features[coding.place], coding.level_names(design.features)
                level_by_term = zip(group.names, levels[-len(group.names) :], strict=True)
                found.setdefault(feature.column, {}).update(level_by_term)
    return found


def release_notices(models: Sequence["Estimates"]) -> list[str]:
    """The distinct notices that say why some of these models must not be published."""
    return list(dict.fromkeys(filter(None, (model.estimate.privacy.notice for model in models))))


def guarantee_line(model: "Estimates") -> str:
    return plain_guarantee(model.estimate.privacy, model.estimate.rows, model.estimate.unit)


def cautions(
    titles: Sequence[str], models: Sequence["Estimates"], shown: Sequence[str]
) -> list[str]:
    """The footnote that explains the daggers on the `shown` terms. An empty title is left out."""
    found = []
    for title, model in zip(titles, models, strict=True):
        if reasons := ", ".join(dict.fromkeys(filter(None, model.cautions.filter(shown)))):
            found.append(f"{reasons} in {title}" if title else reasons)
    if not found:
        return []
    return [f"{CAUTION} The interval is in doubt: {'; '.join(found)}."]


def notes(titles: Sequence[str], models: Sequence["Estimates"]) -> list[str]:
    """A footnote for each distinct note, which names the models that have the note."""
    titles_by_note: dict[str, list[str]] = {}
    for title, model in zip(titles, models, strict=True):
        for note in dict.fromkeys(notes_of(model)):
            titles_by_note.setdefault(note, []).append(title)
    return [f"Note on {', '.join(names)}: {note}" for note, names in titles_by_note.items()]
