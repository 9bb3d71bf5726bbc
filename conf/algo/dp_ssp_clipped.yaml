# DP-SSP with labels clipped to the range of the clean ones.
defaults:
  - dp_ssp
  - _self_

label_bound: ${population.clean_label_bound}
