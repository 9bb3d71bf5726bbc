"""What `Analysis.effects` returns."""

from dataclasses import dataclass

from dprobgd.results.estimates import Estimates
from dprobgd.results.model_summary import effects_of, estimates_table, footer, heading
from dprobgd.results.printing import Layout, PrintedTable


@dataclass(frozen=True, eq=False, repr=False)
class Effects(Estimates):
    """The average total effects of some variables in a model, on the scale of its outcome.

    It has `params`, `bse`, `conf_int()` and the tests of a model, and goes into `compare` and plots. The
    other fields describe the model. It holds no raw data.
    """

    are_coefficients = False

    def summary(self, alpha: float = 0.05) -> PrintedTable:
        """A table to print. It has `to_text()`, `to_markdown()`, `to_latex()` and `to_html()`."""
        estimate, noise = self.estimate, [("noise", self.noise_share.clip(0, 1), ".0%")]
        head, body = estimates_table(
            "effect", self.params, self.bse, estimate, alpha, estimate.reasons, noise
        )
        return PrintedTable(Layout(heading(self), [head], [body], footer(self)))

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()


def note_on_effects(names: list[str], slopes: list[str], model: Estimates) -> str:
    """What each of a model's effects is. `slopes` are the `names` that are average derivatives."""
    per = f" per unit of {model.exposure.column}" if model.exposure else ""
    sentences = [
        f"Each effect is the change in the mean outcome{per} through all of a variable's terms, averaged "
        "over the rows. It is a derivative for a number, and a difference of predictions for a level or a "
        "0/1 variable."
    ]
    if slopes and len(slopes) < len(names):
        sentences.append(f"Derivatives: {', '.join(slopes)}.")
    if set(effects_of(model)) - {model.person}:
        sentences.append("The average includes any rows at levels that were too small for the fit.")
    return " ".join(sentences)
