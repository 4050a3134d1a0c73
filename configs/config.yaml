defaults:
  - _self_
  - model: formant
  - optimizer: hybrid
  - loss: horner
  - refine: none
  - analysis: default
  - experiment: null

seed: 0
device: auto # auto, cpu, cuda, cuda:N or mps
backend: auto # auto takes a fused kernel; torch takes plain PyTorch
memory_mb: 1024 # cap on the search's working memory

note: null # the pitch as a name (C#4), if it is not to be found from the audio
f0: null # the same in Hz
start: 0 # the excerpt to use, in seconds
seconds: null
shared: false # fit several notes with one set of carriers

budget: # with neither limit, the optimiser runs for its own generations
  evaluations: null
  seconds: null

envelope: # with neither a count nor a tolerance, every frame is a breakpoint
  breakpoints: null
  tolerance: null
  placement: optimal # equal, attack, ga or optimal
  measure: spectrum # spectrum or weights

landscape:
  x: auto
  y: auto # null plots a curve
  points: 201
  samples: 10000
