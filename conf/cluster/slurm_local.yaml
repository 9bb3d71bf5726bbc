# @package _global_
# The Slurm preset, run on this machine by submitit's local executor.
defaults:
  - slurm
  - override /hydra/launcher: submitit_local
