#include "control/sip/trunk/probe.h"

#include "control/sip/message.h"

#define ANSWERS_TO_COME_UP 2
/* While the dataplane does not serve, or this node is a standby. */
#define IDLE_MS 100
/* The first probes of many servers are spread over this. */
#define FIRST_WITHIN_MS 200

struct prober {
    struct runtime *runtime;
    struct link *link;
    const struct marks *marks;
    GHashTable *waiting; /* probes, by cookie */
};

struct probe {
    struct prober *prober;
    struct server_health *server;
    char *uri;
    uint32_t interval; /* milliseconds */
    bool wildcard;
    uint32_t cookie; /* 0 once it is answered */
    int64_t sent;
    unsigned misses, answers; /* in a row */
    struct timer next, deadline;
};

static void stop_waiting(struct probe *probe)
{
    g_hash_table_remove(probe->prober->waiting, &probe->cookie);
    timer_stop(&probe->deadline);
    probe->cookie = 0;
}

static bool may_probe(const struct prober *prober)
{
    return link_serving_pid(prober->link) && !marks_are_followed(prober->marks);
}

static void miss(struct probe *probe, enum api_health seen)
{
    probe->misses = MIN(probe->misses + 1, API_MISSES);
    if (probe->misses == API_MISSES)
        health_set(probe->server, seen,
                   seen == API_SERVER_REFUSES ? "it answers probes with 503"
                                              : "three probes in a row had no answer");
}

/* An answer that comes later, but before the next probe, makes up for it. */
static void on_deadline(void *argument)
{
    struct probe *probe = argument;

    probe->server->rtt_us = 0;
    if (may_probe(probe->prober))
        miss(probe, API_SERVER_SILENT);
}

static void on_unreachable(struct probe *probe)
{
    if (!probe->deadline.event)
        return;
    timer_stop(&probe->deadline);
    on_deadline(probe);
}

static void send_probe(void *argument)
{
    struct probe *probe = argument;
    struct prober *prober = probe->prober;
    struct runtime *runtime = prober->runtime;

    if (probe->cookie)
        probe->answers = 0;
    stop_waiting(probe);
    timer_start(&probe->next, runtime->base, may_probe(prober) ? probe->interval : IDLE_MS,
                send_probe, probe);
    if (!may_probe(prober)) {
        probe->misses = 0;
        return;
    }
    while (!probe->cookie || g_hash_table_contains(prober->waiting, &probe->cookie))
        probe->cookie = g_random_int();
    g_hash_table_insert(prober->waiting, &probe->cookie, probe);
    probe->sent = g_get_monotonic_time();
    timer_start(&probe->deadline, runtime->base,
                MIN(probe->interval / 2, runtime->config->timers.failover * 1000), on_deadline,
                probe);
    link_submit(prober->link,
                &(struct api_submit){probe->cookie, probe->server->flow, API_OP_PROBE,
                                     .flags = probe->wildcard ? API_WILDCARD : 0},
                str_of(probe->uri));
}

static void on_answer(struct probe *probe, unsigned status)
{
    bool was_missed = !probe->deadline.event;

    stop_waiting(probe);
    probe->server->rtt_us = MAX(g_get_monotonic_time() - probe->sent, 1);
    if (status == 503) {
        probe->answers = 0;
        if (!was_missed)
            miss(probe, API_SERVER_REFUSES);
        return;
    }
    probe->misses = 0;
    if (probe->server->down && ++probe->answers >= ANSWERS_TO_COME_UP)
        health_set(probe->server, API_SERVER_ANSWERS, "it has answered two probes in a row");
    if (!probe->server->down)
        probe->answers = 0;
}

static bool on_divert(void *argument, const struct api_record *record)
{
    struct prober *prober = argument;
    const struct api_report *report = record->data;
    struct sip_msg response;

    if (report->verdict != VERDICT_PROBE_ANSWERED)
        return false;
    /* A 100 may come before a 503. */
    if (sip_parse(API_TEXT(record, struct api_report), &response) != SIP_WELL_FORMED ||
        response.status < 200)
        return true;
    uint32_t cookie = str_leading_u32(response.call_id, 0);
    struct probe *probe = g_hash_table_lookup(prober->waiting, &cookie);
    if (probe)
        on_answer(probe, response.status);
    return true;
}

void probe_set(struct prober *prober, struct server_health *server, const char *uri,
               const struct config_trunk *trunk)
{
    struct probe *probe = server->probe ? server->probe : (server->probe = g_new0(struct probe, 1));

    if (probe->interval != trunk->probe)
        timer_start(&probe->next, prober->runtime->base,
                    (uint64_t)g_random_int_range(0, FIRST_WITHIN_MS), send_probe, probe);
    g_free(probe->uri);
    server->unreachable = on_unreachable;
    probe->prober = prober;
    probe->server = server;
    probe->uri = g_strdup(uri);
    probe->interval = trunk->probe;
    probe->wildcard = trunk->wildcard_certificate;
}

void probe_stop(struct server_health *server)
{
    g_autofree struct probe *probe = g_steal_pointer(&server->probe);

    server->rtt_us = 0;
    if (!probe)
        return;
    stop_waiting(probe);
    timer_stop(&probe->next);
    g_free(probe->uri);
}

struct prober *prober_new(struct runtime *runtime, struct link *link, const struct marks *marks)
{
    struct prober *prober = g_new(struct prober, 1);

    *prober = (struct prober){runtime, link, marks, g_hash_table_new(g_int_hash, g_int_equal)};
    link_listen(link, API_DIVERT, on_divert, prober);
    return prober;
}

void prober_free(struct prober *prober)
{
    g_hash_table_unref(prober->waiting);
    g_free(prober);
}
