# sin(I1 sin(n1 t) + I2 sin(n2 t))
_target_: fmopt.models.DoubleFM
carriers: 4
half_ratios: false # Tan's half-integer ratios
ranges: # [low, high], or null to follow the note
  modulator1: null
  modulator2: null
  index1: null
  index2: null
