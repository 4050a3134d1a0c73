# @package _global_
# Horner, Beauchamp and Haken (1993): formant FM by a binary GA, on 20 frames, half in the attack.
defaults:
  - override /model: formant
  - override /optimizer: binary_ga

model:
  ranges: {ratio: [0, 15], index: [0, 10]}
analysis:
  placement: attack
