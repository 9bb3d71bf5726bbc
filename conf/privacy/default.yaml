epsilon: 1.0
delta: null # min(1e-6, 1/n²), or 1e-6 under Wang's protocol
accountant: exact # or paper
