executable(
    'bench-worker',
    'ims.c',
    'mix.c',
    'phones.c',
    'player.c',
    'recorder.c',
    'senders.c',
    'shapes.c',
    'worker.c',
    dependencies: rig,
)
executable(
    'bench-peer',
    'peer.c',
    'peer_frames.c',
    'peer_requests.c',
    dependencies: [common, glib, dpdk],
)
