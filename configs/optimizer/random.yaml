# Random search, the baseline.
_target_: fmopt.search.RandomSearch
population: 256
generations: 200
