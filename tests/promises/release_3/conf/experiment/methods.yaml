# @package _global_
# Every method, on the same pairs.
hydra:
  sweeper:
    params:
      method: fast,paper,m2019,mfm,hybrid
