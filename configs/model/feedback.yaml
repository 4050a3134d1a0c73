# y = sin(c t + beta y)
_target_: fmopt.models.Feedback
carriers: 4
ranges: # [low, high], or null to follow the note
  ratio: null
  feedback: null
