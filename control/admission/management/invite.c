/* An INVITE: claims a tunnel toward each next hop, and goes on by those that had room. */
#include "control/admission/management/advertise.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/size.h"
#include "dataplane/sip/trace.h"

/* Of one CSeq. Copies multiply at each wildcard, and this is where that stops. */
#define MOST_ATTEMPTS 32

static GString *onward(const struct fork *fork)
{
    const struct sip_flow *to = &fork->way->flow;
    return qos_msg_build_onward(fork->attempt->session->manager, fork->attempt->invite, to,
                                fork->branch, !flow_is_local(to));
}

static void refuse_for_size(struct attempt *attempt, size_t size)
{
    struct manager *manager = attempt->session->manager;
    char headers[512];
    struct writer out = writer_on(headers, sizeof(headers));

    manager->verdicts[VERDICT_TOO_LARGE]++;
    sip_put_513_headers(&out, &(struct sip_measure){(uint32_t)attempt->invite->msg.text.len,
                                                    (uint32_t)size, manager->size_limit});
    attempt_end(attempt, qos_msg_build_reply(attempt->invite, 513, written(&out)));
}

/* Takes the way. */
static void add_fork(struct attempt *attempt, struct way *way)
{
    struct manager *manager = attempt->session->manager;
    struct fork *fork = g_new(struct fork, 1);

    *fork = (struct fork){attempt, way, manager_unique(manager)};
    g_ptr_array_add(attempt->forks, fork);
    g_autoptr(GString) text = onward(fork);
    fork->failed = way->tunnel && text->len > manager->size_limit;
    if (fork->failed && attempt->forks->len == 1)
        refuse_for_size(attempt, text->len);
    if (fork->failed)
        return;
    manager->verdicts[VERDICT_PATH_FORWARDED] += way->tunnel != NULL;
    manager_send(manager, &way->flow, text_of(text));
}

static bool has_fork_to(const struct attempt *attempt, const char *name)
{
    for (guint i = 0; i < attempt->forks->len; i++)
        if (name_equal(((struct fork *)attempt->forks->pdata[i])->way->to, name))
            return true;
    return false;
}

static void fail(struct attempt *attempt, enum verdict why)
{
    if (attempt->session->share.exists && (why == VERDICT_HOP_FULL || why == VERDICT_HOP_CONTENDED))
        why = VERDICT_CANNOT_RESIZE;
    else if (!attempt->hops.named && !attempt->session->share.exists)
        why = VERDICT_NO_PATH;
    attempt_refuse(attempt, why);
}

static void advance(struct attempt *attempt);

static enum verdict as_refusal_of_hop(enum verdict verdict)
{
    if (verdict == VERDICT_TUNNEL_FULL || verdict == VERDICT_CALL_RATE_CAPPED)
        return VERDICT_HOP_FULL;
    return verdict == VERDICT_TUNNEL_DOWN ? VERDICT_HOP_DOWN : verdict;
}

static void on_claimed_back(struct session *session, enum verdict refusal)
{
    struct attempt *attempt = session->advancing;

    attempt->contended |= refusal == VERDICT_HOP_CONTENDED;
    if (!refusal) {
        attempt->back = g_steal_pointer(&session->trying->tunnel);
        g_queue_clear_full(&attempt->hops.back, way_free);
    }
    g_clear_pointer(&session->trying, way_free);
    if (refusal && !attempt->hops.back.length)
        fail(attempt, as_refusal_of_hop(refusal));
    else
        advance(attempt);
}

static void on_claimed_ahead(struct session *session, enum verdict refusal)
{
    struct attempt *attempt = session->advancing;

    attempt->refusal = as_refusal_of_hop(refusal);
    attempt->contended |= refusal == VERDICT_HOP_CONTENDED;
    if (refusal)
        g_clear_pointer(&session->trying, way_free);
    else
        add_fork(attempt, g_steal_pointer(&session->trying));
    advance(attempt);
}

/* Tries the ways one at a time: first for the return path, then for each next hop. */
static void advance(struct attempt *attempt)
{
    struct session *session = attempt->session;
    uint32_t rate = attempt->demand.rates.rate;

    session->advancing = attempt;
    if ((session->trying = g_queue_pop_head(&attempt->hops.back))) {
        session_claim(session, session->trying->tunnel, rate, on_claimed_back);
        return;
    }
    while (!attempt->answer && attempt->forks->len < session->manager->config->node.fan_out &&
           attempt->hops.ahead.length) {
        struct way *way = g_queue_pop_head(&attempt->hops.ahead);
        if (!way->tunnel) {
            add_fork(attempt, way);
        } else if (has_fork_to(attempt, way->to)) {
            way_free(way);
        } else {
            session->trying = way;
            session_claim(session, way->tunnel, rate, on_claimed_ahead);
            return;
        }
    }
    hops_clear(&attempt->hops);
    if (!attempt->forks->len)
        fail(attempt, attempt->refusal);
}

static void begin(struct attempt *attempt)
{
    const struct manager *manager = attempt->session->manager;
    const struct qos_msg *invite = attempt->invite;
    const struct demand *demand = &attempt->demand;
    char *const *kept = attempt->session->share.tunnels;

    enum verdict refusal = hops_find(manager, invite, demand, kept[LEG_AHEAD], &attempt->hops);
    if (!refusal && demand->direction != ONE_WAY && !flow_is_local(&invite->source)) {
        refusal = hops_find_back(manager, invite, demand, kept[LEG_BACK], &attempt->hops);
        if (refusal == VERDICT_NO_SUCH_TUNNEL && demand->direction == TWO_WAY_IF_POSSIBLE)
            refusal = VERDICT_NONE;
    }
    if (refusal)
        fail(attempt, refusal);
    else
        advance(attempt);
}

static void repeat(const struct attempt *attempt)
{
    struct manager *manager = attempt->session->manager;

    if (attempt->answer)
        qos_msg_respond(manager, attempt->invite, attempt->answer);
    for (guint i = 0; attempt_is_pending(attempt) && i < attempt->forks->len; i++) {
        const struct fork *fork = attempt->forks->pdata[i];
        g_autoptr(GString) text = fork->failed ? NULL : onward(fork);
        if (text)
            manager_send(manager, &fork->way->flow, text_of(text));
    }
}

/* Which INVITE of the originator's it is, a line end, and the way that it came. */
static char *identity_of(const struct qos_msg *invite, const struct demand *demand)
{
    GString *identity = text_copy(invite->msg.to.tag);

    g_string_append_printf(identity, " %u\n", demand->instance);
    append_names(identity, "", invite->route);
    append_names(identity, "", invite->visited);
    return g_string_free(identity, FALSE);
}

/* True if it is a retransmission, or a copy that No-Loop does not excuse (§5.2.5). */
static bool take_copy(struct session *session, const struct qos_msg *invite, const char *identity)
{
    bool merged = false;

    for (guint i = 0; i < session->attempts->len; i++) {
        const struct attempt *attempt = session->attempts->pdata[i];
        if (strcmp(attempt->identity, identity) == 0) {
            repeat(attempt);
            return true;
        }
        merged |= strncmp(attempt->identity, identity, strcspn(identity, "\n") + 1) == 0;
    }
    merged &= !sip_has(&invite->msg, SIP_H_NO_LOOP);
    if (merged)
        qos_msg_refuse(session->manager, invite, VERDICT_LOOP,
                       "It has come by another path too, and has no No-Loop");
    return merged;
}

static enum verdict check(const struct session *session, const struct qos_msg *invite)
{
    const struct manager *manager = session->manager;
    bool ends_here = name_equal(invite->to, manager->name);

    if (names_find(invite->visited, manager->name) >= 0 ||
        (name_equal(invite->from, manager->name) && !flow_is_local(&invite->source)))
        return VERDICT_LOOP;
    if (!ends_here && (invite->msg.max_forwards == 0 || invite->visited->len >= MOST_HOPS))
        return VERDICT_TOO_MANY_HOPS;
    if (invite->msg.cseq < session->cseq || (session->bye && invite->msg.cseq == session->cseq))
        return VERDICT_NO_SUCH_SESSION;
    return VERDICT_NONE;
}

void transit_on_invite(struct session *session, struct qos_msg *invite)
{
    struct manager *manager = session->manager;
    const struct config *config = manager->config;
    struct demand demand;

    const char *cause = demand_read(&invite->msg, &config->default_rates, &demand);
    enum verdict refusal = cause ? VERDICT_MALFORMED : check(session, invite);
    if (refusal) {
        qos_msg_refuse(manager, invite, refusal, cause);
        return;
    }
    if (invite->msg.cseq > session->cseq) {
        session_drop_attempts(session);
        g_clear_pointer(&session->bye, qos_msg_unref);
        session->cseq = invite->msg.cseq;
    }
    g_autofree char *identity = identity_of(invite, &demand);
    /* Once one has won, a latecomer could only reserve what nothing will confirm. */
    if (take_copy(session, invite, identity) || session->winner)
        return;
    if (session->attempts->len >= MOST_ATTEMPTS ||
        manager->attempts >= config->limits.transactions) {
        qos_msg_refuse(manager, invite, VERDICT_TRANSACTIONS_FULL, NULL);
        return;
    }
    struct attempt *attempt = attempt_new(session, invite, g_steal_pointer(&identity));
    attempt->demand = demand;
    session->attempts_until =
        MAX(manager->timers.now, session->rings_until) + seconds_ms(config->timers.transaction);
    advertise_note_activity(manager);
    if (sip_asks_for_trace(&invite->msg))
        transit_limit_patience(attempt);
    begin(attempt);
}
