# @package _global_
# How a method fares as the videos get worse, and with fewer references.
# The demo takes its values from experiment_values/robustness_synthetic.yaml.

one_at_a_time:
  - dataset.copy.mbps
  - dataset.copy.short_side
  - dataset.copy.seconds
  - dataset.max_references

hydra:
  sweeper:
    params:
      dataset.copy.mbps: 8,4,2,1
      dataset.copy.short_side: 720,480,360,240
      dataset.copy.seconds: 16,4,1,0.25
      dataset.max_references: 16,4,2,1
