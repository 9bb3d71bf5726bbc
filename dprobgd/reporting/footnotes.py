"""What a table or a plot must say of its models, whichever terms it shows."""

from collections.abc import Sequence

from dprobgd.auto.summary import plain_guarantee
from dprobgd.reporting.selection import Fitted

CAUTION = "†"


def release_marks(models: Sequence[Fitted]) -> list[str]:
    """Why the results must not be published, if so."""
    return list(dict.fromkeys(filter(None, (model.result.privacy.notice for model in models))))


def guarantee_line(model: Fitted) -> str:
    return plain_guarantee(model.result.privacy, model.result.rows, model.result.unit)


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
