# Horner's relative error.
_target_: fmopt.objective.Loss
ridge: 4.0e-6 # penalty on large weights
count_stray: true # false scores the matched harmonics alone
