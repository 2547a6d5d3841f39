#include "control/sip/trunk/health.h"

#include "dataplane/api/log.h"

#define DOWN "down/"
#define MOST_SERVERS 65536

struct health {
    struct runtime *runtime;
    struct link *link;
    struct marks *marks;
    GHashTable *servers; /* by mark: the trunks', and any other that is down or has missed */
    struct health_listener listener;
};

static void server_free(void *argument)
{
    struct server_health *server = argument;

    timer_stop(&server->retry);
    g_free(server->mark);
    g_free(server->title);
    g_free(server);
}

struct server_health *health_of(struct health *health, const struct sip_flow *flow)
{
    g_autofree char *mark = mark_of_flow(DOWN, flow);
    struct server_health *server = g_hash_table_lookup(health->servers, mark);

    if (server)
        return server;
    server = g_new(struct server_health, 1);
    *server =
        (struct server_health){health,
                               {flow->remote, .port = flow->port, .transport = flow->transport},
                               g_steal_pointer(&mark)};
    g_hash_table_insert(health->servers, server->mark, server);
    return server;
}

static void tell(const struct server_health *server)
{
    struct api_server record = {server->flow,
                                server->down ? API_SERVER_SILENT : API_SERVER_ANSWERS};
    link_send(server->health->link, API_HEALTH, &record, sizeof(record), STR_NONE);
}

static void on_retry(void *argument);

/* It may free the server. */
static void settle(struct server_health *server)
{
    struct runtime *runtime = server->health->runtime;

    if (server->probe || (!server->down && !server->misses))
        timer_stop(&server->retry);
    else if (!server->retry.event)
        timer_start(&server->retry, runtime->base, runtime->config->timers.server_down * 1000ULL,
                    on_retry, server);
    if (!server->title && !server->retry.event)
        g_hash_table_remove(server->health->servers, server->mark);
}

static void change(struct server_health *server, bool down, const char *why)
{
    struct str address = str_of(server->mark + strlen(DOWN));
    struct str transport = str_cut(&address, '/');

    if (server->down == down)
        return;
    server->down = down;
    timer_stop(&server->retry);
    log_line("%s at %.*s over %.*s is %s: %s", server->title ? server->title : "the server",
             STR_FMT(address), STR_FMT(transport), down ? "down" : "up", why);
    marks_set(server->health->marks, server->mark, down);
    tell(server);
}

static void on_retry(void *argument)
{
    struct server_health *server = argument;

    server->misses = 0;
    if (!marks_are_followed(server->health->marks))
        change(server, false, "it has no probes, so it is tried again");
    settle(server);
}

static void tell_lost(const struct health *health, struct sip_flow flow, bool is_down)
{
    if (health->listener.lost)
        health->listener.lost(health->listener.argument, &flow, is_down);
}

void health_set(struct server_health *server, enum api_health seen, const char *why)
{
    const struct health *health = server->health;
    bool is_lost = !server->down && seen != API_SERVER_ANSWERS && seen != API_SERVER_REFUSES;
    struct sip_flow flow = server->flow;

    change(server, seen != API_SERVER_ANSWERS, why);
    settle(server);
    if (is_lost)
        tell_lost(health, flow, true);
}

static void take_news(struct health *health, const struct sip_flow *flow, enum api_health seen,
                      unsigned misses)
{
    static const char *const causes[] = {
        [API_SERVER_ANSWERS] = "it has answered a request",
        [API_SERVER_SILENT] = "it does not answer requests",
        [API_SERVER_REFUSES] = "it has answered three requests in a row with 503",
        [API_SERVER_UNREACHABLE] = "it cannot be reached",
    };

    if (g_hash_table_size(health->servers) >= MOST_SERVERS || marks_are_followed(health->marks))
        return;
    struct server_health *server = health_of(health, flow);
    if (server->probe) {
        if (seen == API_SERVER_UNREACHABLE)
            server->unreachable(server->probe);
        return;
    }
    server->misses = seen == API_SERVER_ANSWERS ? 0 : MIN(server->misses + misses, API_MISSES);
    if (server->misses % API_MISSES == 0)
        health_set(server, seen, causes[seen]);
    else
        settle(server);
}

void health_note(struct health *health, const struct sip_flow *flow, enum api_health seen)
{
    take_news(health, flow, seen, seen == API_SERVER_UNREACHABLE ? API_MISSES : 1);
}

static bool on_news(void *argument, const struct api_record *record)
{
    struct health *health = argument;
    const struct api_server *news = API_BODY(record, struct api_server);

    if (!news || news->flow.transport > SIP_TLS || news->health > API_SERVER_UNREACHABLE)
        return true;
    take_news(health, &news->flow, news->health, API_MISSES);
    if (news->health == API_SERVER_UNREACHABLE)
        tell_lost(health, news->flow, false);
    return true;
}

void health_set_title(struct server_health *server, char *title)
{
    g_free(server->title);
    server->title = title;
    settle(server);
}

void health_tell_all(const struct health *health)
{
    GHashTableIter each;
    const struct server_health *server;

    for (g_hash_table_iter_init(&each, health->servers);
         g_hash_table_iter_next(&each, NULL, (void **)&server);)
        if (server->down)
            tell(server);
}

void health_follow_marks(struct health *health)
{
    g_auto(GStrv) marks = marks_list(health->marks, DOWN);
    struct sip_flow flow;

    for (char **mark = marks; *mark; mark++)
        if (mark_read_flow(*mark + strlen(DOWN), &flow))
            health_of(health, &flow);
    g_autoptr(GList) servers = g_hash_table_get_values(health->servers);
    for (const GList *each = servers; each; each = each->next) {
        struct server_health *server = each->data;
        change(server, marks_has(health->marks, server->mark),
               "so it was last seen by the active node");
        settle(server);
    }
}

struct health *health_new(struct runtime *runtime, struct link *link, struct marks *marks)
{
    struct health *health = g_new(struct health, 1);

    *health = (struct health){runtime, link, marks,
                              g_hash_table_new_full(g_str_hash, g_str_equal, NULL, server_free)};
    link_listen(link, API_HEALTH, on_news, health);
    return health;
}

void health_listen(struct health *health, struct health_listener listener)
{
    health->listener = listener;
}

void health_free(struct health *health)
{
    g_hash_table_unref(health->servers);
    g_free(health);
}
