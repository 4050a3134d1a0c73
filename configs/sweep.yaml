defaults:
  - config
  - cluster: local
  - _self_

keep: # large files for every job
  audio: false
  reports: false
