defaults: [none, _self_]

method: recycle
