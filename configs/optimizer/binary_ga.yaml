# Bit strings with sign bits, as in Horner, Johnson and Luo.
_target_: fmopt.search.BinaryGA
population: 50
generations: 200
selection: tournament # or roulette
crossover: 0.6
mutation: 0.01 # chance that each bit flips
elites: 1
real_bits: 7
