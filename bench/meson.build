executable('bench-worker', 'mix.c', 'senders.c', 'worker.c', dependencies: rig)
