"""The estimator that needs no bounds and no tuning. docs/method.md explains its steps."""
