format_version: 1
input: /notes/oboe_E4.wav
input_sha256: 1febbcd0657195001e57bd89efeb00856d71dce2a9f5fc26adef7628f5c1449f
seed: 0
device: auto
backend: auto
memory_mb: 1024
note: null
f0: null
start: 0
seconds: null
budget:
  evaluations: 3000
  seconds: null
envelope:
  breakpoints: null
  tolerance: null
  placement: optimal
  measure: spectrum
landscape:
  x: auto
  y: auto
  points: 201
  samples: 10000
model:
  _target_: fmopt.models.Formant
  carriers: 4
  band_limited: false
  ranges:
    ratio: null
    index: null
optimizer:
  _target_: fmopt.search.Hybrid
  population: 256
  generations: 120
  tournament: 3
  crossover: 0.5
  sign_flips: 0.12
  nudged: 0.25
  atoms: 256
  steps: 8
  ageing: 0.02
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
