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
    '../control/base/socket.c',
    'peer.c',
    'peer_calls.c',
    'peer_connections.c',
    'peer_frames.c',
    'peer_requests.c',
    'peer_streams.c',
    dependencies: [common, glib, dpdk],
)
