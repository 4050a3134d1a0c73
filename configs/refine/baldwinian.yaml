defaults: [none, _self_]

when: periodic
inherit: baldwinian
