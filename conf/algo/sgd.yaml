_target_: dprobgd.baselines.sgd.SGD
lambda_max: ${population.lambda_max}
condition_number: ${population.condition_number}
steps_factor: 3.0
