"""What has been released about one column."""

import math
from dataclasses import dataclass

# A value this many scales from the centre is taken for a code or a slip. Normal data never go there.
FENCE = 16.0
# A label is rare if it is off its usual value in fewer rows than this share.
_RARE = 0.3
# A count is believed if it is this many times its noise.
SEEN = 3.0


def seen_among(counts: int) -> float:
    """The multiple that noise reaches in any of several counts as seldom as `SEEN` in one."""
    return math.sqrt(SEEN**2 + 2 * math.log(max(counts, 1)))


@dataclass(frozen=True)
class Location:
    """A `scale` of zero means that the column was not seen to vary from its `centre`.

    Attributes:
        usual: The value that most rows share, if there is one.
        density: The share of rows that differ from `usual`, and `density_noise` its deviation.
        jump: The typical size of that difference. It has a sign if there is only one other value.
        fence: How far from the centre an honest value may lie.
        coded: The share of rows that were clearly seen beyond the fence.
    """

    centre: float
    scale: float
    usual: float | None = None
    density: float = 1.0
    density_noise: float = 0.0
    jump: float = 0.0
    is_indicator: bool = False
    fence: float = math.inf
    coded: float = 0.0

    @property
    def is_rare(self) -> bool:
        return self.usual is not None and self.density < _RARE

    @property
    def least_threshold(self) -> float:
        """For a label, in its scales. Below its jump, a robust fit would collapse onto `usual`."""
        return abs(self.jump) / self.scale


@dataclass(frozen=True)
class LevelShares:
    """The share of rows at each term of a category, and the deviation of the noise in each."""

    shares: tuple[float, ...]
    noise: float
