/*
 * Back-pressure. Nothing on a stream is sent twice, so a connection is read only while there is
 * room for what comes of it: in the link, and in the connections that its messages go to.
 */
#pragma once

#include "control/sip/transport/connection.h"

/* If it must wait, it is put in line, and receive_data() is called again in its turn. */
bool pressure_lets_submit(struct connection *connection, const struct sip_msg *msg);
bool pressure_lets_read(struct connection *connection);
/* The next connection in line for which the link has room, or NULL. */
struct connection *pressure_next_turn(struct streams *streams, enum stream_side side);
/* Tells the loops whether to read only those whose turn it is. */
void pressure_tell_loops(struct streams *streams);

/* Whether so much is unsent that a request which can be refused should be. */
bool pressure_refuses(const struct connection *connection);
/* A message has been written to `to`. `from` may be NULL. */
void pressure_note_written(struct connection *to, size_t size, bool is_response,
                           const struct sip_flow *from);
void pressure_note_sent(struct connection *connection, size_t size, bool blocked);
