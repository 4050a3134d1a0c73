defaults:
  - config
  - _self_

budget:
  evaluations: 20000 # every trial gets the same, and the tuned config keeps it

trials: 50 # in all: a resumed study runs only what is missing
held_out: 0.3 # share of the notes that only judge the result
repeats: 2 # seeds for each note
space: {} # your own ranges in place of those below: +space.mutation=[0.01,0.3]

spaces: # [low, high] or [low, high, step]
  hybrid: {tournament: [1, 6], crossover: [0.0, 1.0], sign_flips: [0.0, 0.3], nudged: [0.0, 0.7], atoms: [16, 512], steps: [1, 16], ageing: [0.0, 0.1]}
  ga: {population: [16, 1024], tournament: [1, 6], crossover: [0.0, 1.0], mutation: [0.01, 0.4], spread: [0.02, 0.5], redraw: [0.0, 1.0], elite: [0.0, 0.5]}
  binary_ga: {population: [16, 512], crossover: [0.0, 1.0], mutation: [0.001, 0.1], elites: [0, 8]}
  annealing: {population: [4, 64], hot: [0.003, 0.3], cold: [0.00001, 0.003], changes: [0.5, 6.0], spread: [0.05, 1.0]}
  gaa: {population: [8, 128, 8], hot: [0.003, 0.3], cold: [0.00001, 0.003], changes: [0.5, 6.0], spread: [0.05, 1.0]}
  tea: {population: [16, 256, 16], hot: [0.003, 0.3], cold: [0.00001, 0.003], changes: [0.5, 6.0], spread: [0.05, 1.0]}
  de: {population: [12, 256], min_scale: [0.1, 0.6], max_scale: [0.6, 1.0], crossover: [0.1, 1.0]}
  cmaes: {population: [8, 128], sigma: [0.05, 0.5]}
  gradient: {population: [16, 512], rate: [0.005, 0.3], steps: [1, 10], restart: [1, 10]}
  optuna: {population: [4, 64]}
