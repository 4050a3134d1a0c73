when: none # none, end, or periodic: every few generations and at the end
inherit: lamarckian # baldwinian passes on refined errors, but not refined genes
every: 10
candidates: 16 # how many of the best are refined
steps: 8
final_steps: 40
