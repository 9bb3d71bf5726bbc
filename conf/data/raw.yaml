# A real table as it is, with an intercept, scored by R² on its clean labels.
defaults:
  - uci
  - _self_

protocol: raw
intercept: true
