# sin(c t) (leak + m(n t)), where the harmonics of m fall by the factor rolloff
_target_: fmopt.models.Ring
carriers: 4
ranges: # [low, high], or null to follow the note
  ratio: null
  modulator: null
  rolloff: null # [0,0] makes m a cosine
  leak: null # [0,0] suppresses the carrier
