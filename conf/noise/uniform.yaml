# On [−σ, σ].
_target_: dprobgd.experiments.noises.Uniform
