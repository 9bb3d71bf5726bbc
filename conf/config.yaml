defaults:
  - _self_
  - algo: dprobgd
  - data: gaussian
  - noise: uniform
  - corruption: none
  - privacy: default
  - runner: local
  - experiment: single
  - cluster: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

profile: full # or quick
repeats: null # the experiment's own number; else 3, or 10 folds of a real table
seed: 0
n_jobs: null # as many workers as cores and free memory allow
output_dir: outputs/${experiment.name}-${profile}
data_dir: data # where the named real data sets are looked for

hydra:
  output_subdir: null
  job:
    name: dprobgd
    chdir: false
  run:
    dir: .
  sweep:
    dir: outputs/.hydra
  callbacks:
    one_table:
      _target_: dprobgd.experiments.app.OneTable
