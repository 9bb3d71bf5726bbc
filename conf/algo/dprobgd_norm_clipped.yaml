# dprobgd_tail, but each gradient is clipped in norm.
defaults:
  - dprobgd_tail
  - _self_

_target_: dprobgd.baselines.norm_clipped.NormClippedDPRobGD
