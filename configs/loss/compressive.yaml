# Scales each harmonic by (rms + floor) ** -exponent, so that weak partials count.
_target_: fmopt.objective.Compressive
ridge: 4.0e-6 # penalty on large weights
count_stray: true # false scores the matched harmonics alone
floor: 0.003
exponent: 0.5
