# Algorithm 1 as printed. It always uses the paper's accounting.
_target_: dprobgd.robgd.printed.LiteralDPRobGD
epsilon: ${privacy.epsilon}
delta: ${privacy.delta}
lambda_max: ${population.lambda_max}
condition_number: ${population.condition_number}
contamination: 0.1
tail_scale: 1.0 # K
tail_exponent: 0.5 # a
failure_probability: 0.1 # ζ
steps_factor: 1.0
backend: anchored
groups_constant: 16.0 # C₁
resilience_constant: 1.0 # C₂
