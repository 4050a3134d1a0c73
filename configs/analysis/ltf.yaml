defaults:
  - default
  - _self_

method: ltf # Jensen's linear time-frequency analysis, which follows a fast attack more closely
