# A genetic algorithm on mixed integer and real genes.
_target_: fmopt.search.GeneticAlgorithm
population: 256
generations: 300
tournament: 2
crossover: 0.5
mutation: 0.1 # chance that each gene changes
spread: 0.15 # size of a change at the start, as a share of the range
redraw: 0.3 # share of children that get one random carrier
elite: 0.05
solve_signs: true # false leaves the signs to evolution alone
