/* One TCP or TLS connection, in either direction. Only the main loop touches it. */
#pragma once

#include "control/base/backlog.h"
#include "control/base/holders.h"
#include "control/sip/transport/stream_socket.h"
#include "control/sip/transport/streams.h"

/* Each side has the whole of each limit to itself. */
enum stream_side {
    SIDE_UNTRUSTED,
    SIDE_SERVERS, /* trusted peers, trunks, and the hops that routes name */
    SIDE_COUNT,
};

struct streams {
    struct runtime *runtime;
    struct link *link;
    struct stream_hooks hooks;
    stream_response_fn *see_response;
    void *response_watcher;
    SSL_CTX *tls;
    struct io_loops loops;
    GPtrArray *listeners;
    struct list connections;
    GHashTable *by_key; /* connection_key records, of those that can be written to */
    int64_t next_log;

    /* stream_room.c */
    struct holders places[SIDE_COUNT], buffers[SIDE_COUNT];
    uint64_t descriptors; /* that the process may have */

    /* What streams_attend() sees to. */
    struct timer attend;
    enum stream_side first_side;
    struct list unread[SIDE_COUNT]
                      [API_CLASS_COUNT]; /* connections, by what the link lacks room for */
    struct list ending;                  /* connections */
    struct list lost[STREAM_LOSS_COUNT]; /* waiters */
};

/*
 * It has the interface and both addresses, since a host on one side can take the address of a host
 * on another. Without `host`, it is the key of whichever connection there is between those ends.
 */
struct connection_key {
    struct sip_flow flow; /* but for its `listen_port` */
    const char *host;
    struct connection *connection;
};

enum connection_state {
    CONNECTION_OPENING,
    CONNECTION_OPEN,
    CONNECTION_BROKEN,  /* it is only read, to its end */
    CONNECTION_ENDING,  /* it is no longer read, and waits for what came of its last messages */
    CONNECTION_CLOSING, /* the peer has a moment to take our last words */
};

struct connection {
    struct streams *streams;
    struct list link;
    struct sip_flow flow;
    uint8_t state;
    uint8_t side;
    bool dialled;
    bool has_ended; /* the peer's direction */
    uint8_t loss;   /* what its waiters will be told */
    char *host;     /* what its certificate must name, if we dialled and it is TLS */
    struct connection_key keys[2];
    struct stream_socket *socket; /* NULL once it is closed */
    struct timer deadline;
    struct list waiters;
    unsigned unwatched; /* messages with no waiter, written before it opened */
    unsigned owed;      /* its requests, less the final responses to it */
    struct share place, buffers;
    GString *last_words;

    /* receive.c */
    char *input; /* read, and not yet submitted */
    size_t input_len;
    size_t examined; /* of the first message there: how much has been scanned, */
    size_t size;     /* and its size, once that is known */
    uint64_t last_receipt;
    bool half_ping;
    bool is_timed; /* `deadline` is that of the first message */

    /* pressure.c */
    struct list turn;    /* in `unread` or `ending`, or among another's `held_up` */
    struct list held_up; /* connections that wait for its output to drain */
    size_t unsent;
    size_t answers; /* responses to it, since it was last clear */
    size_t pushed;  /* of its own messages, into connections that were congested */
    uint64_t taken; /* by the peer, at the last look */
    struct timer next_look;
    struct backlog backlog;
    bool blocked, stalled;
};

static inline const struct config *connection_config(const struct connection *connection)
{
    return connection->streams->runtime->config;
}

GHashTable *connection_table_new(void);
struct connection *connection_find(const struct streams *streams, const struct sip_flow *flow,
                                   const char *host);

/* Takes the socket. `dial` is NULL if the peer opened it. It must have been given a place. */
struct connection *connection_new(struct streams *streams, int fd, const struct sip_flow *flow,
                                  enum stream_side side, const struct stream_hop *dial);
void connection_free(struct connection *connection);
void connection_write(struct connection *connection, struct str text);
void connection_set_deadline(struct connection *connection, uint32_t seconds);
/* From now, it has until `timers.connection-idle` to say more. */
void connection_set_idle(struct connection *connection);
/* It is read no more. Takes `last_words`, which follow the answers to what it has brought. */
void connection_end(struct connection *connection, GString *last_words);
/* Its socket closes now, whatever is unsent. */
void connection_abort(void *connection);
/* The same, to keep within a limit of ours. Its waiters are told that the peer is not at fault. */
void connection_evict(struct connection *connection);
/* For one in `ending`: tells its waiters and closes it, if it is time. It may free it. */
void connection_conclude(struct connection *connection);

/* streams.c: has the lists of `struct streams` seen to, from the loop. */
void streams_attend_soon(struct streams *streams);
