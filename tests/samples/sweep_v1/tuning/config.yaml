format_version: 1
input: null
input_sha256: null
seed: 0
device: auto
backend: auto
memory_mb: 1024
note: null
f0: null
start: 0
seconds: null
budget:
  evaluations: 600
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
  _target_: fmopt.search.GeneticAlgorithm
  population: 89
  generations: 300
  tournament: 5
  crossover: 0.00011437481734488664
  mutation: 0.03050386840388606
  spread: 0.03207642262709589
  redraw: 0.0923385947687978
  elite: 0.09313010568883545
  solve_signs: true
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
