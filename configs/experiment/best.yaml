# @package _global_
# The closest match that 8 carriers give, in a third of the numbers of the additive analysis.
defaults:
  - override /model: formant
  - override /motion: smooth

model:
  carriers: 8
audio:
  steps: 25
attack: true
noise: true
max_share: 0.333
