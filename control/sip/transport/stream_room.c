#include "control/sip/transport/stream_room.h"

#include "control/sip/refusal.h"
#include <sys/resource.h>

/* For the stores, the operator, DNS and HTTP, and for sockets that are about to be closed. */
#define OTHER_DESCRIPTORS 256

void stream_room_init(struct streams *streams)
{
    struct rlimit limit = {RLIM_INFINITY};

    getrlimit(RLIMIT_NOFILE, &limit);
    streams->descriptors = limit.rlim_cur - MIN(OTHER_DESCRIPTORS, limit.rlim_cur / 2);
    for (enum stream_side side = 0; side < SIDE_COUNT; side++) {
        holders_init(&streams->places[side]);
        holders_init(&streams->buffers[side]);
    }
}

void stream_room_clear(struct streams *streams)
{
    for (enum stream_side side = 0; side < SIDE_COUNT; side++) {
        holders_clear(&streams->places[side]);
        holders_clear(&streams->buffers[side]);
    }
}

enum stream_side stream_side_of(const struct streams *streams, const struct sip_flow *peer)
{
    return INTERFACE(streams->runtime->config, peer->interface)->trusted ||
                   (streams->hooks.is_trunk &&
                    streams->hooks.is_trunk(streams->hooks.argument, peer))
               ? SIDE_SERVERS
               : SIDE_UNTRUSTED;
}

static bool displace(struct streams *streams, struct share *share)
{
    struct connection *loser = share ? OWNER_OF(share, struct connection, place) : NULL;

    refusal_count(streams->runtime,
                  &(struct refusal){VERDICT_CONNECTIONS_FULL, 0, loser ? &loser->flow : NULL});
    if (loser)
        connection_evict(loser);
    return share;
}

bool stream_room_make_place(struct streams *streams, enum stream_side side,
                            const struct ip_addr *peer)
{
    const struct config *config = streams->runtime->config;
    const struct holders *own = &streams->places[side];
    const struct holders *untrusted = &streams->places[SIDE_UNTRUSTED];
    uint32_t cap = side == SIDE_UNTRUSTED ? config->limits.connections_per_source : 0;
    bool has_descriptor =
        untrusted->total + streams->places[SIDE_SERVERS].total < streams->descriptors;

    if (cap && holders_amount(own, peer) >= cap)
        return displace(streams, NULL);
    if (own->total < config->limits.connections) {
        if (has_descriptor)
            return true;
        /* Descriptors are one room for both sides, and servers come first. */
        if (side == SIDE_SERVERS && untrusted->total > own->total)
            return displace(streams,
                            OWNER_OF(holders_biggest(untrusted)->shares.next, struct share, link));
    }
    return displace(streams, holders_to_displace(own, peer));
}

void stream_room_enter(struct connection *connection)
{
    struct streams *streams = connection->streams;
    const struct ip_addr *peer = &connection->flow.remote;

    holders_join(&streams->places[connection->side], &connection->place, peer, 1);
    holders_join(&streams->buffers[connection->side], &connection->buffers, peer, 0);
}

void stream_room_leave(struct connection *connection)
{
    holders_leave(&connection->streams->places[connection->side], &connection->place);
    holders_leave(&connection->streams->buffers[connection->side], &connection->buffers);
}

static bool is_over(const struct streams *streams, enum stream_side side)
{
    return streams->buffers[side].total > streams->runtime->config->limits.stream_buffers;
}

void stream_room_recount(struct connection *connection)
{
    struct streams *streams = connection->streams;
    /* What is only on its way to the kernel is no fault of the peer's. */
    bool waits = connection->blocked || connection->state == CONNECTION_OPENING;

    holders_set(&streams->buffers[connection->side], &connection->buffers,
                connection->input_len + (waits ? connection->unsent : 0));
    if (is_over(streams, connection->side))
        streams_attend_soon(streams);
}

struct connection *stream_room_hog(const struct streams *streams)
{
    enum stream_side side = is_over(streams, SIDE_UNTRUSTED) ? SIDE_UNTRUSTED : SIDE_SERVERS;

    if (!is_over(streams, side))
        return NULL;
    const struct list *shares = &holders_biggest(&streams->buffers[side])->shares;
    struct share *biggest = OWNER_OF(shares->next, struct share, link);
    for (struct list *link = shares->next; link != shares; link = link->next)
        if (OWNER_OF(link, struct share, link)->amount > biggest->amount)
            biggest = OWNER_OF(link, struct share, link);
    return OWNER_OF(biggest, struct connection, buffers);
}

struct streams_usage streams_usage(const struct streams *streams)
{
    struct streams_usage usage = {0};

    for (enum stream_side side = 0; side < SIDE_COUNT; side++) {
        usage.connections += streams->places[side].total;
        usage.bytes += streams->buffers[side].total;
    }
    return usage;
}
