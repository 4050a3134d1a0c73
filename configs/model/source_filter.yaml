# Pulses through an all-pole filter, found by linear prediction
_target_: fmopt.fitters.source_filter.SourceFilter
carriers: 16 # resonators: half of the prediction's order
floor_db: 80 # the band ends, at the latest, at the last harmonic within this of the strongest
iterations: 30 # 0 keeps the prediction as it is
