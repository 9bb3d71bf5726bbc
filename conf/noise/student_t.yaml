# Scaled to deviation σ.
_target_: dprobgd.experiments.noises.StudentT
df: 5.0
