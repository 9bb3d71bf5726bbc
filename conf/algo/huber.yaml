_target_: sklearn.linear_model.HuberRegressor
fit_intercept: ${data.intercept}
epsilon: 1.35 # Huber's constant, not a privacy budget
alpha: 0.0
max_iter: 500
