# With deviation σ.
_target_: dprobgd.experiments.noises.Gaussian
