# A few fixed spectra, mixed under envelopes
_target_: fmopt.fitters.wavetable.Wavetable
carriers: 4 # tables
floor_db: 80 # the tables end at the last harmonic within this of the strongest
