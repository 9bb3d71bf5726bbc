# Random rows get aligned residuals of `size` times DP-RobGD's clipping threshold.
_target_: dprobgd.experiments.adversaries.UnderThreshold
alpha: 0.05
size: 0.95
