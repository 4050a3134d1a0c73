format_version: 1
input: "/notes/${flûte} #4.wav"
input_sha256: null
seed: 7
device: auto
backend: auto
memory_mb: 1024
note: C#4
f0: null
start: 0
seconds: null
budget:
  evaluations: null
  seconds: null
envelope:
  breakpoints: 12
  tolerance: null
  placement: optimal
  measure: spectrum
landscape:
  x: auto
  y: auto
  points: 201
  samples: 10000
model:
  _target_: fmopt.models.DoubleFM
  carriers: 3
  half_ratios: true
  ranges:
    modulator1: null
    modulator2: null
    index1: null
    index2: null
optimizer:
  _target_: fmopt.search.BinaryGA
  population: 50
  generations: 200
  selection: roulette
  crossover: 0.6
  mutation: 0.01
  elites: 1
  real_bits: 7
loss:
  _target_: fmopt.objective.Loss
  ridge: 4.0e-06
  count_stray: true
refine:
  when: none
  inherit: lamarckian
  every: 10
  candidates: 16
  steps: 8
  final_steps: 40
analysis:
  hop_s: 0.01
  frames: 20
  placement: even
  harmonics: auto
