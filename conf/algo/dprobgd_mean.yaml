# DPRobustRegressor aiming at least squares, told only which columns are 0/1.
defaults:
  - dprobgd_auto
  - _self_

contamination: 0.0
bounds: ${population.indicator_bounds}
