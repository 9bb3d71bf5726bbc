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
  help:
    app_name: dprobgd-run
    template: |
      Run private, robust regression on simulated or real data.

        dprobgd-run algo=dprobgd data.kappa=100
        dprobgd-run -m algo=dprobgd,dp_ssp data.n=1e5,1e6 privacy.epsilon=0.1,1
        dprobgd-run data=uci data.path=table.csv algo=adassp
        dprobgd-run experiment=paper profile=quick output_dir=out

      In a checkout, `python run.py` is the same command. Choose with group=option:

      $APP_CONFIG_GROUPS
      Set any key with key=value:

      $CONFIG
