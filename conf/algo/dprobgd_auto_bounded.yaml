# dprobgd_auto, told the public bounds.
defaults:
  - dprobgd_auto
  - _self_

bounds: ${population.column_range}
target_bounds: ${population.clean_label_range}
