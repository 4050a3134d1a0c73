defaults: [none, _self_]

method: smooth
