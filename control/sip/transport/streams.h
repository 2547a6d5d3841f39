/* SIP over TCP and TLS. What comes in goes to the dataplane's proxy, like any datagram. */
#pragma once

#include "control/base/list.h"
#include "control/link/link.h"
#include "dataplane/sip/message.h"

/* Where a message is to go, as a report gives it. */
struct stream_hop {
    struct sip_flow flow;
    uint8_t other_interface;
    uint32_t flags;
    const char *host; /* of its URI; NULL or empty if it has none */
};

enum stream_loss {
    STREAM_FAILED,  /* it could not be opened, or was reset */
    STREAM_CLOSED,  /* by the peer, in good order */
    STREAM_NO_ROOM, /* within our own limits */
    STREAM_LOSS_COUNT,
};

/* Hears if the connection that a request went on is lost. It lives inside its owner. */
struct stream_waiter {
    struct list link;
    void (*lost)(struct stream_waiter *waiter, enum stream_loss how);
};

struct stream_hooks {
    /* Whether a peer on an untrusted interface is a trunk's server. */
    bool (*is_trunk)(void *argument, const struct sip_flow *flow);
    void *argument;
};

/*
 * Sees each response before the proxy does, and may add to the `waiters` of the connection that it
 * came on. Returns flags to submit it with.
 */
typedef uint32_t stream_response_fn(void *argument, const struct sip_msg *response,
                                    struct list *waiters);

/* It sends what the workers route to a stream, but for what is API_RELAYED. */
struct streams *streams_new(struct runtime *runtime, struct link *link, struct stream_hooks hooks,
                            char **error);
void streams_on_response(struct streams *streams, stream_response_fn *see, void *argument);
/* No waiter may be left. */
void streams_free(struct streams *streams);
/* Listens on the TAP interfaces as they are now. */
bool streams_listen(struct streams *streams, char **error);

static inline struct stream_hop stream_hop_of(const struct api_report *report)
{
    return (struct stream_hop){report->next_hop, report->other_interface, report->flags,
                               report->name.host};
}

/*
 * Sends on the connection that there is, or on a new one. If the hop is slow, the stream that the
 * message came `from` is slowed. The waiter is told of a loss later, and only after every response
 * that came before it. Both may be NULL.
 */
void streams_send(struct streams *streams, const struct stream_hop *hop, struct str text,
                  const struct sip_flow *from, struct stream_waiter *waiter);

static inline void stream_waiter_stop(struct stream_waiter *waiter)
{
    list_remove(&waiter->link);
}

struct streams_usage {
    uint64_t connections, bytes;
};

struct streams_usage streams_usage(const struct streams *streams);
/* On any interface. */
bool streams_has_connection(const struct streams *streams, const struct sip_flow *flow);
/* Reads the certificates that `config` names, for connections from now on. */
bool streams_renew_tls(struct streams *streams, const struct config *config, char **error);
