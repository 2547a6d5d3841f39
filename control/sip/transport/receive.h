/* Cuts a connection's input into messages and keep-alives, and submits them. */
#pragma once

#include "control/sip/transport/connection.h"

/* `data` is padded. With none, it goes on with what it has. */
void receive_data(struct connection *connection, struct str data);
/* Submits every whole message that it has, room or no room, and forgets the rest. */
void receive_the_rest(struct connection *connection);
/* The same, but a message that is incomplete is refused, and the connection ends. */
void receive_no_more(struct connection *connection, enum verdict why);
