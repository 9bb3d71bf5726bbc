# Turns the hard instance into its twin. Needs data=bakshi.
_target_: dprobgd.experiments.adversaries.Bakshi
alpha: 0.05
