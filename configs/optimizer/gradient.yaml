# Multi-start Adam.
_target_: fmopt.search.MultiStartAdam
population: 128
generations: 200
rate: 0.05
steps: 5 # gradient steps in a generation
restart: 5 # generations between fresh starts
