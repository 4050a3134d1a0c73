# @package _global_
# Tan (2001): two double-FM carriers, with half-integer ratios, by genetic annealing.
defaults:
  - override /model: dfm
  - override /optimizer: gaa

model:
  carriers: 2
  half_ratios: true
