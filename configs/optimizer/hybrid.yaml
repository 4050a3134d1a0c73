# A small GA whose children get carrier replacement and a gradient polish.
_target_: fmopt.search.Hybrid
population: 256
generations: 120
tournament: 3
crossover: 0.5
sign_flips: 0.12
nudged: 0.25 # share of children that get a small change in place of replacement
atoms: 256 # carriers on each page of the dictionary
steps: 8 # gradient steps for each child
ageing: 0.02 # a parent's error counts this much more in each generation
