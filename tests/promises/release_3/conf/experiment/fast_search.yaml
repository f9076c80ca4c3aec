# @package _global_
# What the default method's search gains from more detail, more room and more particles.
defaults:
  - override /method: fast

hydra:
  sweeper:
    params:
      method.search.side_pixels: 320,1280
      method.search.room_pixels: 0,300
      method.search.particles: 250,1000
