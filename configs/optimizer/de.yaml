# Differential evolution.
_target_: fmopt.search.DifferentialEvolution
population: 60
generations: 800
base: best # best/1/bin, or random for rand/1/bin
min_scale: 0.3
max_scale: 0.8
crossover: 0.5
