# sin(c t + I sin t)
_target_: fmopt.models.Formant
carriers: 4
band_limited: false # Luo's narrowed ranges
ranges: # [low, high], or null to follow the note
  ratio: null
  index: null
