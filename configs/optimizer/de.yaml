# Differential evolution.
_target_: fmopt.search.DifferentialEvolution
population: 120
generations: 400
base: best # best/1/bin, or random for rand/1/bin
min_scale: 0.5
max_scale: 1.0
crossover: 0.7
