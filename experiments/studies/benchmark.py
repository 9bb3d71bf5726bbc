"""The benchmark: attacks, the paper's theory, and real data."""

from dprobgd.experiments.presentation.study import Study
from dprobgd.experiments.studies import attacks, design, estimators, leaderboard, slopes

STUDY = Study(
    "The benchmark",
    "Private and robust methods under attack, against the paper's theory, and on real data. All "
    "private methods share one notion of neighbours, one accountant and one tuning procedure. A "
    "dash means no estimate in some repeat.",
    plots=attacks.PLOTS + slopes.PLOTS + design.PLOTS + estimators.PLOTS,
    claims=attacks.CLAIMS + slopes.CLAIMS + design.CLAIMS + estimators.CLAIMS + leaderboard.CLAIMS,
    tables=leaderboard.TABLES + attacks.TABLES,
)
