/* The sockets that take SIP connections. */
#pragma once

#include "control/sip/transport/connection.h"

/* In place of any earlier ones. */
bool listeners_open(struct streams *streams, char **error);
void listeners_close(struct streams *streams);
/* Sets what every SIP connection has. One that is accepted inherits it. */
void set_stream_options(int fd);
