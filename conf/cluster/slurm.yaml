# @package _global_
# One Slurm job for each point of a multirun. The nodes must share output_dir.
defaults:
  - override /hydra/launcher: submitit_slurm
  - _self_

hydra:
  launcher:
    timeout_min: 60
    cpus_per_task: 2
    mem_gb: 8
