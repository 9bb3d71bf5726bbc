# Algorithm 4's threshold, on the partition and accounting of dprobgd.
_target_: dprobgd.robgd.printed.HeavyTailedDPRobGD
epsilon: ${privacy.epsilon}
delta: ${privacy.delta}
accountant: ${privacy.accountant}
norm_bound: ${population.norm_bound}
lambda_max: ${population.lambda_max}
condition_number: ${population.condition_number}
contamination: 0.1
tail_scale: 1.0 # K
tail_exponent: 0.5 # a
failure_probability: 0.1 # ζ
steps_factor: 1.0
backend: anchored
moment: 4.0 # k
moment_ratio: 1.5 # κ₂
resilience_constant: 1.0e-5 # C₂
