# Jobs run in this process.
_target_: fmopt.experiments.sweeps.cluster.InProcess
notes_per_task: 32 # notes held in memory at once; raise it on a GPU
