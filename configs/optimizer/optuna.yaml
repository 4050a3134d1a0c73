# An Optuna study, asked for a population of trials at a time.
_target_: fmopt.search.OptunaStudy
population: 16
generations: 25
sampler: TPESampler # a class in optuna.samplers, or a dotted path
options: {} # its arguments: +optimizer.options.multivariate=true
