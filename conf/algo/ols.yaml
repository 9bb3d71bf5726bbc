_target_: dprobgd.baselines.ols.OLS
fit_intercept: ${data.intercept}
intervals: false
