# Its label bound covers the corrupted labels too, as the paper's comparison presumes.
_target_: dprobgd.baselines.dp_ssp.DPSSP
epsilon: ${privacy.epsilon}
delta: ${privacy.delta}
accountant: ${privacy.accountant}
norm_bound: ${population.norm_bound}
label_bound: ${population.label_bound}
gram_share: 0.25
