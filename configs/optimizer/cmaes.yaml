# CMA-ES, restarted when it has converged.
_target_: fmopt.search.CMAES
population: 24
generations: 400
sigma: 0.15 # first standard deviation, as a share of each range
