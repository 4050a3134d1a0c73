# Tan's tree evolution: genetic annealing in several species.
_target_: fmopt.search.TreeEvolution
population: 64
generations: 1000
species: 4
hot: 0.03 # first and last temperature, in units of error
cold: 0.0003
stages: 25
changes: 2.5 # genes that a perturbation changes, on average
spread: 0.3 # size of a change at the start, as a share of the range
