# sin(c t + I sin(n t))
_target_: fmopt.models.Simple
carriers: 4
ranges: # [low, high], or null to follow the note
  ratio: null
  modulator: null
  index: null
