# @package _global_
# The values of experiment=robustness for the demo, whose videos are seven frames of 320×180.
hydra:
  sweeper:
    params:
      dataset.copy.mbps: 1.6,0.8,0.4,0.2
      dataset.copy.short_side: 144,108,72
      dataset.copy.seconds: 0.2,0.1,0.03
      dataset.max_references: 3,2,1
