"""One name and one look for each method, in every figure.

Colours are from Okabe and Ito's and Tol's colour-blind-safe sets, and no two methods share both
marker and line, so the figures also read in grey.
"""

import zlib
from dataclasses import dataclass


@dataclass(frozen=True)
class Style:
    label: str
    colour: str
    marker: str
    line: str = "-"
    # Curves that often coincide differ in weight, so that the lower ones still show.
    weight: float = 1.0


STYLES = {
    "ols": Style("OLS", "#000000", "o", ":"),
    "sgd": Style("SGD", "#888888", "s", ":"),
    "huber": Style("Huber", "#888888", "D", ":"),
    "dp_ssp": Style("DP-SSP", "#E69F00", "^", "--"),
    "dp_ssp_clipped": Style("DP-SSP, clipped labels", "#8C510A", "v", "--"),
    "dp_ambssgd": Style("DP-AMBSSGD", "#CC79A7", "P", "--"),
    "adassp": Style("AdaSSP", "#999933", "<", "--"),
    "adassp_wang": Style("AdaSSP, Wang's calibration", "#999933", "<", ":"),
    "boosted_adassp": Style("Boosted AdaSSP", "#882255", ">", "--"),
    "tukey_em": Style("TukeyEM", "#44AA99", "p", "--"),
    "dp_gd": Style("DP-GD", "#AA4499", "h", "--"),
    "dprobgd": Style("DP-RobGD", "#0072B2", "o", weight=1.7),
    "dprobgd_star": Style("DP-RobGD*", "#56B4E9", "*", weight=1.5),
    "dprobgd_tail": Style("DP-RobGD, tail mean", "#009E73", "D", weight=0.8),
    "dprobgd_ht": Style("Algorithm 4, tuned", "#332288", "^"),
    "dprobgd_ht_shared": Style("Algorithm 4, shared C₂", "#CC6677", "v"),
    "dprobgd_literal": Style("Algorithm 1 as printed", "#882255", "s", "-."),
    "dprobgd_norm_clipped": Style("DP-RobGD, norm clipping", "#CC6677", "d", "-."),
    "dprobgd_auto": Style("DPRobustRegressor", "#D55E00", "s"),
    "dprobgd_auto_bounded": Style("DPRobustRegressor, with bounds", "#D55E00", "d"),
    "dprobgd_mean": Style("DPRobustRegressor, contamination=0", "#D55E00", "P", "-."),
    "dprobgd@paper": Style("DP-RobGD, printed accounting", "#D55E00", "o", "-."),
}
_SPARE_COLOURS = ("#117733", "#332288", "#CC6677", "#6699CC", "#661100")


def style_of(algo: str) -> Style:
    """A method with no entry gets a look from its name, the same in every figure."""
    code = zlib.crc32(algo.encode())
    return STYLES.get(algo) or Style(algo, _SPARE_COLOURS[code % 5], "X8H"[code % 3], "-.")


def label_of(algo: str) -> str:
    return style_of(algo).label
