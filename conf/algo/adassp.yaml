_target_: dprobgd.baselines.adassp.AdaSSP
epsilon: ${privacy.epsilon}
delta: ${privacy.delta}
accountant: ${privacy.accountant}
norm_bound: ${population.norm_bound}
label_bound: ${population.clean_label_bound}
gram_share: 0.35
