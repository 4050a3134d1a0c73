# CMA-ES, restarted when it has converged.
_target_: fmopt.search.CMAES
population: 50
generations: 200
sigma: 0.3 # first standard deviation, as a share of each range
