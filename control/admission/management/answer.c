/* A response to an INVITE: ringing keeps its fork's tunnel, and a 200 confirms it. */
#include "control/admission/management/path_trace.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/dialect.h"
#include "dataplane/sip/trace.h"

/* Whether the Route, after this node's entry, is the way that the INVITE came. */
static bool retraces(const struct qos_msg *response, int here, const struct qos_msg *invite)
{
    for (int i = 0;; i++) {
        const char *told = name_at(response->route, here + 1 + i);
        const char *came = name_at(invite->visited, i);
        if (!name_equal(told ? told : invite->from, came ? came : invite->from))
            return false;
        if (!told || !came)
            return true;
    }
}

/* How well a response with no Via fits the fork; 0 for not at all. */
static unsigned likeness(const struct fork *fork, const struct qos_msg *response)
{
    const struct qos_msg *invite = fork->attempt->invite;
    const struct sip_flow *flow = &fork->way->flow;
    int here = names_find(response->route, fork->attempt->session->manager->name);
    const char *before = name_at(response->route, here - 1);
    bool same_host = ip_eq(&flow->remote, &response->source.remote);

    if ((response->msg.to.tag.len && invite->msg.to.tag.len &&
         !str_eq(response->msg.to.tag, invite->msg.to.tag)) ||
        (here >= 0 && !retraces(response, here, invite)) ||
        (before && !name_equal(before, fork->way->to)))
        return 0;
    return 1U + same_host + (same_host && flow->port == response->source.port);
}

static struct fork *fork_of(const struct session *session, const struct qos_msg *response)
{
    struct str branch = response->msg.via.branch;
    bool by_via = response->msg.via.text.len && str_starts(branch, STR(DIALECT_BRANCH));
    struct fork *best = NULL;
    unsigned best_likeness = 0;

    for (guint i = 0; response->msg.cseq == session->cseq && i < session->attempts->len; i++) {
        const struct attempt *attempt = session->attempts->pdata[i];
        for (guint k = 0; k < attempt->forks->len; k++) {
            struct fork *fork = attempt->forks->pdata[k];
            unsigned fit =
                by_via ? str_ends_nocase(branch, str_of(fork->branch)) : likeness(fork, response);
            if (fit > best_likeness) {
                best = fork;
                best_likeness = fit;
            }
        }
    }
    return best;
}

/* The path, from the far end back, for a 200 that came by its Vias alone. */
static void append_path(GString *out, const struct fork *fork, const struct qos_msg *response)
{
    const struct qos_msg *invite = fork->attempt->invite;
    g_autoptr(GPtrArray) path =
        names_copy(response->visited->len ? response->visited : invite->visited);

    if (!response->visited->len) {
        g_ptr_array_insert(path, 0, g_strdup(fork->attempt->session->manager->name));
        g_ptr_array_insert(path, 0, g_strdup(fork->way->to));
    }
    append_names(out, "Route", path);
}

static GString *relay_success(const struct attempt *attempt, const struct qos_msg *response)
{
    g_autoptr(GString) route = g_string_new(NULL);
    const struct manager *manager = attempt->session->manager;
    const char *router = manager->config->node.lsr.text;
    g_autoptr(GString) header = g_string_new(NULL);
    char text[IP_TEXT_SIZE];

    if (!response->route->len && attempt->session->winner->way->tunnel)
        append_path(route, attempt->session->winner, response);
    if (flow_is_local(&attempt->invite->source))
        return qos_msg_build_relay(response, attempt->invite, text_of(route));
    /* Or the originator would renew it too late. */
    if (attempt->session->wanted.seconds < session_expires(&attempt->invite->msg))
        g_string_append_printf(route, "Session-Expires: %u\r\n", attempt->session->wanted.seconds);
    if (!router) {
        struct ip_addr own =
            manager->ops->address_toward(manager->host, &attempt->invite->source.remote);
        router = ip_format(&own, text).p;
    }
    g_string_printf(header, ROUTER_HEADER ": sip:%s %s\r\n", manager->name, router);
    append(route, text_of(header));
    GString *relay = qos_msg_build_relay(response, attempt->invite, text_of(route));
    /* The answer matters more than the address, for which the far end has other sources. */
    if (relay->len > manager->size_limit && relay->len - header->len <= manager->size_limit)
        g_string_replace(relay, header->str, "", 1);
    return relay;
}

/* Appendix A.1. The same befalls a 200 that comes after its tunnel has gone to another call. */
static void turn_back(struct session *session, enum verdict why)
{
    g_clear_pointer(&session->success, qos_msg_unref);
    share_clear(&session->wanted);
    session->cancelled = true;
    fork_cancel(session->winner, CANCEL_ALTOGETHER);
    session_cancel_losers(session);
    for (guint i = 0; i < session->attempts->len; i++)
        if (!((struct attempt *)session->attempts->pdata[i])->answer)
            attempt_refuse(session->attempts->pdata[i], why);
}

static void turn_back_for_room(struct session *session)
{
    turn_back(session, session->share.exists ? VERDICT_CANNOT_RESIZE : VERDICT_NO_PATH);
}

static void confirm(struct session *session)
{
    struct manager *manager = session->manager;
    struct attempt *attempt = session->winner->attempt;
    g_autoptr(qos_msg_t) response = g_steal_pointer(&session->success);
    g_autoptr(GString) relay = relay_success(attempt, response);

    if (!qos_msg_can_have(manager, attempt->invite, relay)) {
        manager->verdicts[VERDICT_TOO_LARGE_DROPPED]++;
        turn_back(session, VERDICT_PATH_ANSWER_TOO_LARGE);
        return;
    }
    session_exchange_stake(session, &session->wanted);
    session->before = session->wanted;
    session->wanted = (struct share){0};
    g_free(session->origin);
    session->origin = g_strdup(attempt->invite->from);
    session->upstream = qos_msg_return_flow(manager, attempt->invite);
    session->downstream = session->winner->way->flow;
    manager->verdicts[VERDICT_PATH_CONFIRMED]++;
    session_cancel_losers(session);
    attempt_end(attempt, g_steal_pointer(&relay));
    session_keep_only_winner(session);
}

static void on_secured_back(struct session *session, enum verdict refusal)
{
    if (refusal)
        turn_back_for_room(session);
    else
        confirm(session);
}

static void on_secured_ahead(struct session *session, enum verdict refusal)
{
    const struct share *wanted = &session->wanted;

    if (!refusal && wanted->tunnels[LEG_BACK])
        session_claim(session, wanted->tunnels[LEG_BACK], wanted->rates[LEG_BACK], on_secured_back);
    else
        on_secured_back(session, refusal);
}

/* SDP in the 200 is for the return path. Where there is no tunnel back, the one ahead is both. */
static void weigh_answer(const struct attempt *attempt, const struct demand *answer,
                         struct share *wanted)
{
    const struct session *session = attempt->session;
    struct hops hops = {0};

    if (flow_is_local(&attempt->invite->source))
        return;
    if (!wanted->tunnels[LEG_BACK] && !hops_find_back(session->manager, attempt->invite, answer,
                                                      session->share.tunnels[LEG_BACK], &hops))
        wanted->tunnels[LEG_BACK] = g_strdup(((struct way *)hops.back.head->data)->tunnel);
    hops_clear(&hops);
    if (wanted->tunnels[LEG_BACK])
        wanted->rates[LEG_BACK] = answer->rates.rate;
    else
        wanted->rates[LEG_AHEAD] = MAX(wanted->rates[LEG_AHEAD], answer->rates.rate);
}

/* Claims once more before it confirms: the answer may ask for more, or have come late. */
static void on_success(struct fork *fork, struct qos_msg *response)
{
    struct attempt *attempt = fork->attempt;
    struct session *session = attempt->session;
    const struct config *config = session->manager->config;
    uint32_t rate = attempt->demand.rates.rate;
    uint32_t lifetime = session_expires(&attempt->invite->msg);
    struct demand answer;

    /* Long enough that the originator's last try at a refresh is over first. */
    if (lifetime && lifetime < config->timers.longest_call)
        lifetime += config->node.hold + 1;
    session->winner = fork;
    session->success = qos_msg_ref(response);
    session->wanted = (struct share){true,
                                     {g_strdup(fork->way->tunnel), g_strdup(attempt->back)},
                                     {rate, rate},
                                     sip_tighter(lifetime, config->timers.longest_call)};
    if (demand_read(&response->msg, &config->default_rates, &answer)) {
        turn_back_for_room(session);
        return;
    }
    if (answer.stated && !answer.sends_nothing)
        weigh_answer(attempt, &answer, &session->wanted);
    if (fork->way->tunnel)
        session_claim(session, fork->way->tunnel, session->wanted.rates[LEG_AHEAD],
                      on_secured_ahead);
    else
        on_secured_ahead(session, VERDICT_NONE);
}

/* Appendix A: a terminal rings for as long as a phone may, and its fork's holds last as long. */
static void on_ringing(struct fork *fork, const struct qos_msg *response)
{
    struct attempt *attempt = fork->attempt;
    struct session *session = attempt->session;
    struct manager *manager = session->manager;
    const char *tunnels[] = {fork->way->tunnel, attempt->back};
    uint32_t seconds = manager->config->timers.timer_c;
    g_autoptr(GString) relay = qos_msg_build_relay(response, attempt->invite, STR_NONE);

    fork->rings = true;
    session->rings_until = manager->timers.now + seconds_ms(seconds);
    session->attempts_until =
        session->rings_until + seconds_ms(manager->config->timers.transaction);
    for (size_t i = 0; i < ARRAY_SIZE(tunnels); i++)
        if (tunnels[i])
            session_hold(session, tunnels[i], API_HOLD_RESERVE, attempt->demand.rates.rate,
                         seconds);
    qos_msg_respond(manager, attempt->invite, relay);
}

void transit_on_answer(struct session *session, struct qos_msg *response)
{
    struct fork *fork = fork_of(session, response);
    unsigned status = response->msg.status;

    if (!fork) {
        /* A loser is forgotten as it is cancelled. */
        session->manager->verdicts[VERDICT_STRAY_RESPONSE] += status != 487;
        return;
    }
    bool open = attempt_is_pending(fork->attempt);
    if (status == SIP_TRACE)
        path_trace_relay(session->manager, response, fork->attempt->invite);
    else if (status / 100 == 2 && open)
        on_success(fork, response);
    else if (status / 100 == 2 && fork == session->winner && !session->cancelled)
        qos_msg_respond(session->manager, fork->attempt->invite, fork->attempt->answer);
    else if (status / 100 == 2)
        fork_cancel(fork, CANCEL_ALTOGETHER);
    else if (open && !fork->failed && status >= 300)
        transit_on_failure(fork, response);
    else if (open && !fork->failed && status > 100)
        on_ringing(fork, response);
}
