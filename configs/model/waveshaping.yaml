# F(drive cos t), where F is a sum of Chebyshev polynomials
_target_: fmopt.fitters.waveshaping.Waveshaping
carriers: 4 # shapers, each with its own F, drive and weight
floor_db: 60 # the degree is that of the last harmonic within this of the strongest, up to 96
iterations: 500
