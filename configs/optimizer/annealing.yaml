# Simulated annealing; the population is the number of independent chains.
_target_: fmopt.search.Annealing
population: 8
generations: 3000
hot: 0.03 # first and last temperature, in units of error
cold: 0.0003
stages: 25
changes: 2.5 # genes that a perturbation changes, on average
spread: 0.3 # size of a change at the start, as a share of the range
