# @package _global_
# Johnson (1995): a roulette-wheel GA on 10 frames and 30 harmonics.
# Add model=dfm model.ranges.modulator1=[1,1] for his other model.
defaults:
  - override /model: formant
  - override /optimizer: binary_ga

optimizer:
  selection: roulette
  crossover: 0.6
  mutation: 0.001
  elites: 0
analysis:
  frames: 10
  harmonics: 30
