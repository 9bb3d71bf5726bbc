# Algorithm 4 with the C₂ at which Algorithm 1's printed threshold equals its tuned one.
defaults:
  - dprobgd_ht
  - _self_

resilience_constant: 0.069 # 1 / (9 ln 5)
