/* The limits on connections and on their buffers. Past either, the source that holds most pays. */
#pragma once

#include "control/sip/transport/connection.h"

void stream_room_init(struct streams *streams);
void stream_room_clear(struct streams *streams);

enum stream_side stream_side_of(const struct streams *streams, const struct sip_flow *peer);
/* Whether a new connection may have a place. Another may be closed to give it one. */
bool stream_room_make_place(struct streams *streams, enum stream_side side,
                            const struct ip_addr *peer);
void stream_room_enter(struct connection *connection);
void stream_room_leave(struct connection *connection);

/* After its input or its output has changed. */
void stream_room_recount(struct connection *connection);
/* A connection that must give up its buffers; NULL once both sides are within the limit. */
struct connection *stream_room_hog(const struct streams *streams);
