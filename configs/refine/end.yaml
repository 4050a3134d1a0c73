defaults: [none, _self_]

when: end
