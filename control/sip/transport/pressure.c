#include "control/sip/transport/pressure.h"

#include "control/sip/transport/stream_room.h"

/* From this much unsent, those that send to a connection are slowed. */
#define CONGESTED (1UL << 20)
/* A phone that has only placed a call is not one of them. */
#define SMALL_SENDER (64UL << 10)
#define MOST_UNSENT (4UL * SIP_MAX_MESSAGE)

/* A small `stream-buffers` lowers each threshold, so that slowing comes before closing. */
static size_t within_buffers(const struct connection *connection, size_t size, unsigned part)
{
    return MIN(size, connection_config(connection)->limits.stream_buffers / part);
}

static bool is_congested(const struct connection *connection)
{
    return connection->unsent > within_buffers(connection, CONGESTED, 8);
}

static void put_in_line(struct connection *connection, enum api_class class)
{
    list_append(&connection->streams->unread[connection->side][class], &connection->turn);
}

/* Where it will wait in control, as far as can be told before the proxy has seen it. */
static enum api_class likely_class(const struct connection *connection, const struct sip_msg *msg)
{
    if (!msg->is_request || is_ack_or_cancel(msg))
        return API_CLASS_NONE;
    if (msg->method == SIP_REGISTER)
        return sip_has(msg, SIP_H_AUTHORIZATION) ? API_CLASS_REGISTER : API_CLASS_CHALLENGE;
    return connection->side == SIDE_UNTRUSTED ||
                   INTERFACE(connection_config(connection), connection->flow.interface)
                       ->authenticate
               ? API_CLASS_AUTHENTICATE
               : API_CLASS_NONE;
}

static bool has_room_or_waits(struct connection *connection, enum api_class class)
{
    const struct link *link = connection->streams->link;

    if (is_listed(&connection->turn))
        return false;
    if (link_has_room(link, class))
        return true;
    put_in_line(connection, link_has_room(link, API_CLASS_NONE) ? class : API_CLASS_NONE);
    return false;
}

bool pressure_lets_submit(struct connection *connection, const struct sip_msg *msg)
{
    return has_room_or_waits(connection, likely_class(connection, msg));
}

bool pressure_lets_read(struct connection *connection)
{
    return has_room_or_waits(connection, API_CLASS_NONE);
}

struct connection *pressure_next_turn(struct streams *streams, enum stream_side side)
{
    for (enum api_class class = API_CLASS_COUNT; class -- > 0;) {
        struct list *first = list_first(&streams->unread[side][class]);
        if (first && link_has_room(streams->link, class)) {
            list_remove(first);
            return OWNER_OF(first, struct connection, turn);
        }
    }
    return NULL;
}

void pressure_tell_loops(struct streams *streams)
{
    streams->loops.behind = !link_has_room(streams->link, API_CLASS_NONE) ||
                            list_first(&streams->unread[SIDE_UNTRUSTED][API_CLASS_NONE]);
}

bool pressure_refuses(const struct connection *connection)
{
    size_t most = connection->side == SIDE_SERVERS ? SIZE_MAX : MOST_UNSENT;

    return (connection->blocked || connection->state == CONNECTION_OPENING) &&
           connection->unsent > within_buffers(connection, most, 2);
}

/* One that waits for its own answers to be taken goes on waiting, unless `all`. */
static void release(struct connection *connection, bool all)
{
    timer_stop(&connection->next_look);
    for (struct list *link = connection->held_up.next, *next; link != &connection->held_up;
         link = next) {
        struct connection *sender = OWNER_OF(link, struct connection, turn);
        next = link->next;
        if (!all && sender == connection)
            continue;
        sender->pushed = 0;
        put_in_line(sender, API_CLASS_NONE);
        streams_attend_soon(connection->streams);
    }
}

static void look(void *argument);

static void look_later(struct connection *connection)
{
    connection->taken = backlog_taken(stream_socket_fd(connection->socket));
    timer_start(&connection->next_look, connection->streams->runtime->base,
                connection_config(connection)->timers.failover * 1000ULL, look, connection);
}

/* A peer that takes nothing at all must not stop the other calls of those that send to it. */
static void look(void *argument)
{
    struct connection *connection = argument;

    connection->stalled = backlog_taken(stream_socket_fd(connection->socket)) == connection->taken;
    if (connection->stalled)
        release(connection, false);
    else
        look_later(connection);
}

static void hold_up(struct connection *sender, struct connection *connection)
{
    if (sender->state == CONNECTION_OPEN)
        list_append(&connection->held_up, &sender->turn);
}

void pressure_note_written(struct connection *to, size_t size, bool is_response,
                           const struct sip_flow *from)
{
    if (!is_congested(to))
        return;
    /* Not for requests: if we did not read its responses, it might never read those. */
    if (is_response && (to->answers += size) > within_buffers(to, MOST_UNSENT, 4))
        hold_up(to, to);

    struct connection *sender =
        from && !to->stalled ? connection_find(to->streams, from, NULL) : NULL;
    /* A server carries many calls, and no phone may slow them all. */
    if (!sender || sender == to || (sender->side == SIDE_SERVERS && to->side == SIDE_UNTRUSTED) ||
        (sender->pushed += size) <= within_buffers(to, SMALL_SENDER, 64))
        return;
    hold_up(sender, to);
    if (!to->next_look.event)
        look_later(to);
}

void pressure_note_sent(struct connection *connection, size_t size, bool blocked)
{
    connection->unsent -= size;
    connection->blocked = blocked;
    connection->stalled &= !size;
    stream_room_recount(connection);
    if (!is_congested(connection)) {
        connection->answers = 0;
        release(connection, true);
    }
}
