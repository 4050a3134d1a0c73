# Luo's loss: weak harmonics inside a formant count as much as the strongest.
_target_: fmopt.objective.FormantWeighted
ridge: 4.0e-6 # penalty on large weights
count_stray: true # false scores the matched harmonics alone
order: 15 # of the linear prediction
