#include "control/admission/management/qos.h"

#include "control/admission/calls/path_store.h"
#include "control/admission/management/call_paths.h"
#include "control/admission/management/origin.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/saved_path.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/transport/streams.h"

#define POLL_MS 100
/* No transaction has it: theirs count up from a multiple of 2^32. */
#define COOKIE UINT64_MAX

struct qos {
    struct qos_uses uses;
    struct manager *manager;
    bool is_active; /* a standby has the same name, and so says nothing */
    struct timer turn, poll, size_lesson;
    GQueue refused; /* claims that no dataplane was there to take */
    GQueue lookups;
};

struct claim {
    struct qos *qos;
    held_fn *held;
    void *argument;
};

struct lookup {
    struct qos *qos; /* NULL once that has gone */
    char *name;
};

static uint64_t now_ms(void)
{
    return (uint64_t)g_get_monotonic_time() / 1000;
}

static void answer_refused(struct qos *qos)
{
    for (struct claim *claim; (claim = g_queue_pop_head(&qos->refused)); g_free(claim))
        claim->held(claim->argument, VERDICT_CONTROL_BUSY);
}

static void on_turn(void *argument)
{
    struct qos *qos = argument;
    struct timers *timers = &qos->manager->timers;

    answer_refused(qos);
    timers_run(timers, now_ms());
    uint64_t wait = qos->refused.length ? 0 : timers_next(timers) - timers->now;
    timer_start(&qos->turn, qos->uses.runtime->base, MIN(wait, T2_MS), on_turn, qos);
}

struct manager *qos_manager(struct qos *qos)
{
    qos->manager->timers.now = now_ms();
    timer_start(&qos->turn, qos->uses.runtime->base, 0, on_turn, qos);
    return qos->manager;
}

static void send_text(void *host, const struct sip_flow *to, struct str text)
{
    struct qos *qos = host;
    struct api_submit submit = {
        .cookie = COOKIE, .op = API_OP_SEND, .flow = *to, .flags = API_MANAGEMENT};

    if (!qos->is_active)
        return;
    if (to->transport == SIP_UDP)
        link_submit(qos->uses.link, &submit, text);
    else
        streams_send(qos->uses.streams, &(struct stream_hop){*to, to->interface, API_BY_FLOW}, text,
                     NULL, NULL);
}

static void forget_size_lesson(void *qos)
{
    qos_configure(qos);
}

/* Takes what workers divert to the manager, and the outcome of a message that could not be sent. */
static bool on_report(void *argument, const struct api_record *record)
{
    struct qos *qos = argument;
    const struct api_report *report = record->data;

    if (record->type != API_OUTCOME || report->cookie != COOKIE) {
        if (report->verdict == VERDICT_TO_MANAGER && qos->is_active)
            manager_receive(qos_manager(qos), &report->source, API_TEXT(record, struct api_report));
        return report->verdict == VERDICT_TO_MANAGER;
    }
    /* A path is narrower than our interfaces. The next adverts are cut to fit it. */
    if (report->verdict == VERDICT_TOO_LARGE && report->measure.limit < qos->manager->size_limit) {
        qos->manager->size_limit = report->measure.limit;
        timer_start(&qos->size_lesson, qos->uses.runtime->base,
                    seconds_ms(qos->uses.runtime->config->timers.path_mtu), forget_size_lesson,
                    qos);
    }
    return true;
}

static void on_held(void *argument, const struct api_record *answer)
{
    struct claim *claim = argument;
    const struct api_held *held = answer ? API_BODY(answer, struct api_held) : NULL;

    qos_manager(claim->qos);
    if (!held) {
        g_queue_push_tail(&claim->qos->refused, claim);
        return;
    }
    claim->held(claim->argument, held->verdict);
    g_free(claim);
}

static void send_hold(void *host, const struct api_hold *order, const char *call_id, held_fn *held,
                      void *argument)
{
    struct qos *qos = host;
    struct claim claim = {qos, held, argument};
    struct api_hold hold = *order;

    if (held)
        link_ask(qos->uses.link, API_HOLD, &hold.query, sizeof(hold), str_of(call_id), on_held,
                 g_memdup2(&claim, sizeof(claim)));
    else if (link_serving_pid(qos->uses.link))
        link_send(qos->uses.link, API_HOLD, &hold, sizeof(hold), str_of(call_id));
}

static void on_located(void *argument, const struct lookup_result *result)
{
    g_autofree struct lookup *lookup = argument;
    g_autofree char *name = lookup->name;

    if (!lookup->qos)
        return;
    g_queue_remove(&lookup->qos->lookups, lookup);
    if (result->count)
        peers_locate(qos_manager(lookup->qos), name, &result->servers[0].flow);
}

static void resolve(void *host, const char *name)
{
    struct qos *qos = host;
    struct lookup lookup = {qos, NULL};
    const char *domain = name_domain(name);
    struct sip_host parsed;

    if (!sip_read_host(domain, domain + strlen(domain), &parsed))
        return;
    if (parsed.numeric) {
        peers_locate(qos->manager, name,
                     &(struct sip_flow){.remote = parsed.addr,
                                        .port = parsed.port ? parsed.port : SIP_PORT});
        return;
    }
    struct api_name question = {.port = parsed.port, .transport = SIP_UDP};
    memcpy(question.host, parsed.text.p, parsed.text.len);
    lookup.name = g_strdup(name);
    g_queue_push_tail(&qos->lookups, g_memdup2(&lookup, sizeof(lookup)));
    resolver_look_up(qos->uses.resolver, &question, on_located, qos->lookups.tail->data);
}

static struct ip_addr address_toward(void *host, const struct ip_addr *peer)
{
    (void)host;
    return socket_source_toward(peer);
}

static void save(void *host, const struct saved_path *path)
{
    struct qos *qos = host;

    path_store_write(qos->uses.paths,
                     &(struct path_row){path->call_id, path->owner, path->request, path->lifetime});
}

static void on_written(void *qos, const char *call_id)
{
    origin_on_saved(qos_manager(qos), call_id);
}

static void on_found(void *argument, const struct path_row *row)
{
    struct qos *qos = argument;
    struct own_path *path =
        saved_path_restore(qos_manager(qos), &(struct saved_path){row->call_id, row->owner,
                                                                  row->request, row->lifetime});

    if (path && !qos->uses.adopt(qos->uses.adopter, path))
        origin_abandon(path);
}

static void ask_need(void *host, uint64_t call)
{
    struct qos *qos = host;

    if (link_serving_pid(qos->uses.link))
        link_send(qos->uses.link, API_NEED, &(struct api_need){.call = call},
                  sizeof(struct api_need), STR_NONE);
}

static bool on_need(void *argument, const struct api_record *record)
{
    struct qos *qos = argument;
    const struct api_need *need = API_BODY(record, struct api_need);

    if (need && qos->is_active)
        call_paths_note(qos_manager(qos), need, API_TEXT(record, struct api_need));
    return true;
}

void qos_await_path(void *qos, struct path_offer offer, path_granted_fn *granted, void *argument)
{
    call_paths_await(qos_manager(qos), offer, granted, argument);
}

static void on_stats(void *argument, const struct api_record *answer)
{
    struct qos *qos = argument;
    const struct api_stats *stats = answer ? API_BODY(answer, struct api_stats) : NULL;
    const GArray *tunnels = qos->uses.runtime->config->tunnels;

    for (guint i = 0; stats && i < MIN(tunnels->len, stats->tunnel_count); i++) {
        const struct config_tunnel *tunnel = ITEM(tunnels, struct config_tunnel, i);
        const struct api_tunnel_state *state = &stats->tunnels[i];
        uint64_t used = (uint64_t)state->temporary + state->confirmed + state->overdraft;
        manager_note_free(qos_manager(qos), tunnel->name.text,
                          tunnel->capacity - (uint32_t)MIN(used, tunnel->capacity));
    }
}

static void poll_tunnels(void *argument)
{
    struct qos *qos = argument;

    timer_start(&qos->poll, qos->uses.runtime->base, POLL_MS, poll_tunnels, qos);
    link_query(qos->uses.link, API_GET_STATS, (struct api_query){0}, on_stats, qos);
}

void qos_configure(struct qos *qos)
{
    manager_configure(qos_manager(qos), qos->uses.runtime->config);
    timer_start(&qos->poll, qos->uses.runtime->base, 0, poll_tunnels, qos);
}

void qos_on_serving(struct qos *qos, bool is_new)
{
    qos_configure(qos);
    if (is_new)
        call_paths_expect_unknown(qos->manager);
    call_paths_check(qos->manager);
}

void qos_follow_role(struct qos *qos)
{
    if (qos->is_active == pair_is_active(qos->uses.pair))
        return;
    qos->is_active = !qos->is_active;
    if (!qos->is_active) {
        manager_forget_paths(qos_manager(qos));
        return;
    }
    path_store_read(qos->uses.paths);
    /* The peers have had the other node's adverts since, and must take this one for restarted. */
    qos->manager->instance++;
    if (link_serving_pid(qos->uses.link))
        qos_on_serving(qos, true);
}

static void note_refusal(void *qos, const struct refusal *refusal)
{
    refusal_note(((struct qos *)qos)->uses.runtime, refusal);
}

struct qos *qos_new(const struct qos_uses *uses)
{
    static const struct manager_host ops = {send_text, send_hold, resolve,     address_toward,
                                            save,      ask_need,  note_refusal};
    struct qos *qos = g_new(struct qos, 1);

    *qos = (struct qos){*uses, .is_active = pair_is_active(uses->pair)};
    qos->manager = manager_new(&ops, qos, uses->runtime->verdicts, g_random_int(), now_ms());
    link_listen(uses->link, API_DIVERT, on_report, qos);
    link_listen(uses->link, API_OUTCOME, on_report, qos);
    link_listen(uses->link, API_NEED, on_need, qos);
    qos_configure(qos);
    return qos;
}

void qos_restore(struct qos *qos)
{
    path_store_listen(qos->uses.paths, &(struct path_store_events){qos, on_found, on_written});
}

void qos_free(struct qos *qos)
{
    answer_refused(qos);
    for (struct lookup *lookup; (lookup = g_queue_pop_head(&qos->lookups));)
        lookup->qos = NULL;
    manager_free(qos->manager);
    timer_stop(&qos->turn);
    timer_stop(&qos->poll);
    timer_stop(&qos->size_lesson);
    g_free(qos);
}
