# The mean of the last half of the iterates.
defaults:
  - dprobgd
  - _self_

output: tail
