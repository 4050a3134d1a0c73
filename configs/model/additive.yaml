# A sine and an envelope for each partial
_target_: fmopt.fitters.additive.Additive
carriers: null # at most so many partials, the strongest; null sets no limit
floor_db: 80 # partials this far under the strongest are left out
