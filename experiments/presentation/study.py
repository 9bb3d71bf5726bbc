"""A study turns a table of trials into figures, verdicts and tables."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from dprobgd.experiments.presentation.export import markdown_text, to_latex, to_markdown
from dprobgd.experiments.presentation.panels import with_legend
from dprobgd.files import write_atomically
from dprobgd.text import aligned


class NotTestedError(Exception):
    """The table lacks the trials that a claim or a table needs."""


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    draw: Callable[[pd.DataFrame], Figure]

    def render(self, trials: pd.DataFrame, *formats: str) -> list[bytes]:
        """The same table gives the same bytes."""
        figure, files = with_legend(self.draw(trials)), []
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            for kind in formats:
                buffer = io.BytesIO()
                undated = {"CreationDate": None} if kind == "pdf" else {}
                figure.savefig(buffer, format=kind, dpi=160, metadata=undated)
                files.append(buffer.getvalue())
        return files


@dataclass(frozen=True)
class Finding:
    holds: bool
    summary: str
    numbers: pd.DataFrame


@dataclass(frozen=True)
class Claim:
    text: str
    rule: str
    test: Callable[[pd.DataFrame], Finding]

    def judge(self, trials: pd.DataFrame) -> tuple[str, Finding]:
        try:
            finding = self.test(trials)
        except NotTestedError as lack:
            return "not tested", Finding(False, f"This run has no {lack}.", pd.DataFrame())
        return "holds" if finding.holds else "fails", finding


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    make: Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Study:
    title: str
    introduction: str
    plots: list[Plot] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)

    def made_tables(self, trials: pd.DataFrame) -> list[tuple[Table, pd.DataFrame]]:
        made = []
        for table in self.tables:
            try:
                made.append((table, table.make(trials)))
            except NotTestedError:
                continue
        return made


def load_study(module: str) -> Study:
    study: Study = import_module(module).STUDY
    return study


def write_study(module: str, trials: pd.DataFrame, folder: Path) -> str:
    """Write a study's files, and return a short account for the terminal."""
    study = load_study(module)
    for plot in study.plots:
        for kind, content in zip(("pdf", "png"), plot.render(trials, "pdf", "png"), strict=True):
            write_atomically(folder / f"{plot.name}.{kind}", content)
    for table, frame in study.made_tables(trials):
        caption = markdown_text(table.caption)
        write_atomically(folder / f"{table.name}.md", f"{caption}\n\n{to_markdown(frame)}")
        write_atomically(folder / f"{table.name}.tex", to_latex(frame))
    if not study.claims:
        return f"Tables are in {folder}"
    judged = [(claim, *claim.judge(trials)) for claim in study.claims]
    index = [
        [str(number), verdict, claim.text] for number, (claim, verdict, _) in enumerate(judged, 1)
    ]
    parts = [
        f"# {study.title}\n",
        f"{markdown_text(study.introduction)} Generated from `trials.csv`; `run.json` has the "
        "command, the commit and the hardware.\n",
        to_markdown(pd.DataFrame(index, columns=["", "Verdict", "Claim"])),
    ]
    for number, (claim, verdict, finding) in enumerate(judged, 1):
        parts += [
            f"## {number}. {markdown_text(claim.text)}\n",
            f"**{verdict.capitalize()}.** {markdown_text(finding.summary)}\n",
            f"Rule: {markdown_text(claim.rule)}\n",
            *([to_markdown(finding.numbers)] if len(finding.numbers) else []),
        ]
    write_atomically(folder / "claims.md", "\n".join(parts))
    return f"{aligned(index, 3)}\n\nFigures and claims.md are in {folder}"
