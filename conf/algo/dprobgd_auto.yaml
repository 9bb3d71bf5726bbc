# Told nothing about the population.
_target_: dprobgd.DPRobustRegressor
epsilon: ${privacy.epsilon}
delta: ${privacy.delta}
fit_intercept: ${data.intercept}
contamination: 0.1
