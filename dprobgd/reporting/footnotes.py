"""What a table or a plot must say of its models, whichever terms it shows."""

from collections.abc import Sequence

from dprobgd.auto.result import Result
from dprobgd.reporting.selection import Fitted

CAUTION = "†"


def _paragraphs(result: Result, start: str) -> list[str]:
    """Taken from the summary, so that a table or a plot cannot say less than it does."""
    return [part for part in repr(result.summary(0.05)).split("\n\n") if part.startswith(start)]


def release_marks(models: Sequence[Fitted]) -> list[str]:
    """Why the results must not be published, if so."""
    marks = (mark for model in models for mark in _paragraphs(model.result, "NOT FOR RELEASE"))
    return list(dict.fromkeys(marks))


def guarantee_lines(model: Fitted) -> list[str]:
    return _paragraphs(model.result, "Privacy")


def cautions(titles: Sequence[str], models: Sequence[Fitted], shown: Sequence[str]) -> list[str]:
    """The key to the daggers on the terms that are `shown`. A single model needs no title."""
    found = [
        ", ".join(reasons) + f" in {title}" * bool(title)
        for title, model in zip(titles, models, strict=True)
        if (reasons := dict.fromkeys(filter(None, model.cautions.filter(shown))))
    ]
    return [f"{CAUTION} The interval is in doubt: {'; '.join(found)}."] * bool(found)


def notes(titles: Sequence[str], models: Sequence[Fitted]) -> list[str]:
    """Each note once, with the models that have it."""
    holders: dict[str, list[str]] = {}
    for title, model in zip(titles, models, strict=True):
        for note in dict.fromkeys(model.result.notes):
            holders.setdefault(note, []).append(title)
    return [f"Note on {', '.join(own)}: {note}" for note, own in holders.items()]
