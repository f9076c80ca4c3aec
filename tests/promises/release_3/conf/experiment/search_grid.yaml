# @package _global_
# What the paper's grid gains from more rounds, a wider range and finer steps.
defaults:
  - override /method: paper

hydra:
  sweeper:
    params:
      method.grid.max_iterations: 1,3
      method.grid.angle_range_deg: 2,5
      method.grid.angle_step_deg: 0.1,0.25
