# DP-RobGD*: the iterate with the smallest γ.
defaults:
  - dprobgd
  - _self_

output: best
