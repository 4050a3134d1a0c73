# exp((I/2)(r - 1/r) cos(n t)) sin(c t + (I/2)(r + 1/r) sin(n t))
_target_: fmopt.models.AsymmetricalFM
carriers: 4
ranges: # [low, high], or null to follow the note
  ratio: null
  modulator: null
  index: null
  asymmetry: null
