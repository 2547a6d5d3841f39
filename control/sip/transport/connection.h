/* One TCP or TLS connection, in either direction. */
#pragma once

#include <event2/bufferevent.h>
#include <openssl/ssl.h>

#include "control/base/backlog.h"
#include "control/sip/transport/streams.h"

struct streams {
    struct runtime *runtime;
    struct link *link;
    stream_failed_fn *failed;
    void *argument;
    SSL_CTX *tls;
    GPtrArray *listeners;
    GQueue connections;
    GHashTable *by_key;  /* those that can be written to */
    GHashTable *sources; /* how many each address has opened */
    size_t buffered;     /* bytes that wait to be read whole or to be written */
    GArray *failures;    /* cookies to report */
    struct timer report_failures;
    int64_t next_log;
};

struct connection {
    struct streams *streams;
    GList link;
    struct sip_flow flow;
    char *source; /* its key in `sources`, if the peer opened it */
    char *host;   /* what its certificate must name, if we did and it is TLS */
    struct bufferevent *socket;
    struct timer deadline;
    struct backlog backlog;
    enum {
        CONNECTING,
        OPEN,
        CLOSING
    } state;
    GArray *cookies; /* of what was written before it opened */
    size_t examined; /* of the message being read: how much has been scanned, */
    size_t size;     /* and its size, once that is known */
    bool half_ping;
};

/*
 * It has the interface and both addresses, since a host on one side can take the address of a host
 * on another. Without `host`, it is the key of whichever connection there is between those ends.
 */
char *connection_key(const struct sip_flow *flow, const char *host);
/* Takes the socket, which is connected or connecting. `host` is NULL if the peer opened it. */
struct connection *connection_new(struct streams *streams, int fd, const struct sip_flow *flow,
                                  const char *host, bool wildcard);
void connection_free(void *connection);
/* False if the peer is too far behind. */
bool connection_write(struct connection *connection, struct str text, uint64_t cookie);
/* Sends these last words, and closes once the peer has had them. */
void connection_close(struct connection *connection, struct str last);
void connection_set_deadline(struct connection *connection, uint32_t seconds);
void streams_note_failure(struct streams *streams, uint64_t cookie);
/* receive.c */
void connection_receive(struct connection *connection);
