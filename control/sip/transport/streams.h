/* SIP over TCP and TLS. What comes in goes to the dataplane's proxy, like any datagram. */
#pragma once

#include "control/link/link.h"

typedef void stream_failed_fn(void *argument, uint64_t cookie);

/* It sends what the workers route to a stream. */
struct streams *streams_new(struct runtime *runtime, struct link *link, char **error);
void streams_on_failure(struct streams *streams, stream_failed_fn *failed, void *argument);
void streams_free(struct streams *streams);
/* Listens on the TAP interfaces as they are now. */
bool streams_listen(struct streams *streams, char **error);
/*
 * Sends to the report's next hop, on the connection that there is or on a new one. A failure is
 * told later with this cookie, unless that is 0.
 */
void streams_send(struct streams *streams, const struct api_report *report, struct str text,
                  uint64_t cookie);
/* On any interface. */
bool streams_has_connection(const struct streams *streams, const struct sip_flow *flow);
/* Reads the certificates that `config` names, for connections from now on. */
bool streams_renew_tls(struct streams *streams, const struct config *config, char **error);
