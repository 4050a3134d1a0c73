# @package _global_
# Luo (2017): narrowed ranges, formant weighting, and breakpoints placed by a GA.
# The search scores the 98% band alone, as Luo's does. The reported error still counts everything.
defaults:
  - override /model: formant
  - override /optimizer: binary_ga
  - override /loss: formant_weighted

model:
  carriers: 7
  band_limited: true
loss:
  count_stray: false
analysis:
  placement: attack
  harmonics: strong
envelope:
  breakpoints: 12
  placement: ga
  measure: weights
