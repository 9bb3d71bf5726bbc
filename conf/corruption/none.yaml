# Clean labels.
_target_: dprobgd.experiments.adversaries.Clean
alpha: 0.0
