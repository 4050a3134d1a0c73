# Tan's genetic annealing.
_target_: fmopt.search.GeneticAnnealing
population: 32
generations: 1000
hot: 0.03 # first and last temperature, in units of error
cold: 0.0003
stages: 25
changes: 2.5 # genes that a perturbation changes, on average
spread: 0.3 # size of a change at the start, as a share of the range
