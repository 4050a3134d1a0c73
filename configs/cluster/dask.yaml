# Jobs run on Dask distributed (the dask extra).
_target_: fmopt.experiments.sweeps.cluster.Dask
notes_per_task: null # notes sent to a worker at once; null is 4, or up to 256 for a GPU
address: null # a scheduler, or null to start a cluster on 127.0.0.1
workers: null # in that cluster: by default one for each GPU that the jobs use, or else each core
wait_s: null # how long to go on with no worker; null sets no limit
