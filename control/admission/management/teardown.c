/* ACK, BYE and CANCEL, which follow a path that an INVITE has found. */
#include "control/admission/management/advertise.h"
#include "control/admission/management/transit.h"

/* By the Route where it names the next hop; else along the session's own path. */
static const struct sip_flow *next_flow(const struct session *session,
                                        const struct qos_msg *request)
{
    static const struct sip_flow local;
    const struct manager *manager = session->manager;
    const char *next = hops_entry(manager, request, 1);

    if (name_equal(request->to, manager->name))
        return &local;
    if (request->route->len && next && peers_flow(manager, next))
        return peers_flow(manager, next);
    if (!session->origin)
        return next ? peers_flow(manager, next) : NULL;
    return name_equal(request->from, session->origin) ? &session->downstream : &session->upstream;
}

static void send_on(struct session *session, const struct qos_msg *request)
{
    struct manager *manager = session->manager;
    const struct sip_flow *to = next_flow(session, request);
    g_autofree char *branch =
        g_strdup_printf("%x.%x.%u.%d", manager->instance, g_str_hash(request->call_id),
                        request->msg.cseq, request->msg.method);

    if (!to) {
        qos_msg_refuse(manager, request, VERDICT_NO_SUCH_SESSION, NULL);
    } else if (!request->msg.max_forwards && !flow_is_local(to)) {
        qos_msg_refuse(manager, request, VERDICT_TOO_MANY_HOPS, NULL);
    } else {
        g_autoptr(GString) text = qos_msg_build_onward(manager, request, to, branch, false);
        manager_send(manager, to, text_of(text));
    }
}

void transit_on_ack(struct session *session, struct qos_msg *ack)
{
    /* The ACK to a failure is for this hop alone. */
    if (!session->share.exists && session->attempts->len)
        session->manager->verdicts[VERDICT_ACK_ABSORBED]++;
    else
        send_on(session, ack);
}

/* The workers may hold what an earlier control process confirmed, so the Route is obeyed too. */
static void release(struct session *session, const struct qos_msg *bye)
{
    const struct manager *manager = session->manager;
    const GPtrArray *route = bye->route;
    int here = name_equal(bye->to, manager->name) ? -1 : names_find(route, manager->name);
    const char *previous =
        here >= 0 ? name_at(route, here - 1) : name_at(route, (int)route->len - 2);
    const char *next = hops_entry(manager, bye, 1);

    session_drop_attempts(session);
    session_exchange_stake(session, &session->before);
    share_clear(&session->before);
    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if ((next && name_matches(next, tunnel->to)) ||
            name_matches(previous ? previous : bye->from, tunnel->to))
            session_hold(session, tunnel->config->name.text, API_HOLD_RELEASE, 0, 0);
    }
}

void transit_on_bye(struct session *session, struct qos_msg *bye)
{
    struct manager *manager = session->manager;

    /* At each copy, since there may have been no dataplane to take the order at the first. */
    release(session, bye);
    if (!session->bye) {
        manager->verdicts[VERDICT_PATH_RELEASED]++;
        advertise_note_activity(manager);
    }
    /* It stays a while, so that no INVITE or 200 that was delayed can bring the session back. */
    session->cseq = MAX(session->cseq, bye->msg.cseq);
    session->attempts_until = manager->timers.now + seconds_ms(manager->config->timers.transaction);
    g_clear_pointer(&session->bye, qos_msg_unref);
    session->bye = qos_msg_ref(bye);
    send_on(session, bye);
}

void transit_on_bye_answer(struct session *session, const struct qos_msg *response)
{
    if (!session->bye || !name_equal(session->bye->from, response->from)) {
        session->manager->verdicts[VERDICT_STRAY_RESPONSE]++;
        return;
    }
    g_autoptr(GString) relay = qos_msg_build_relay(response, session->bye, STR_NONE);
    qos_msg_respond(session->manager, session->bye, relay);
}

/* Ours has the branch of the very INVITE. One in the draft's form has no Via, and takes all. */
static bool is_cancelled_by(const struct attempt *attempt, const struct qos_msg *cancel)
{
    const struct qos_msg *invite = attempt->invite;

    return cancel->msg.cseq == invite->msg.cseq &&
           ip_eq(&cancel->source.remote, &invite->source.remote) &&
           (!cancel->msg.to.tag.len || !invite->msg.to.tag.len ||
            str_eq(cancel->msg.to.tag, invite->msg.to.tag)) &&
           (!cancel->msg.via.text.len || !invite->msg.via.text.len ||
            str_eq(cancel->msg.via.branch, invite->msg.via.branch));
}

static void cancel_attempt(struct attempt *attempt, enum cancel_kind kind)
{
    struct session *session = attempt->session;
    bool won = session->winner && session->winner->attempt == attempt;

    if (won && !session->cancelled && kind == CANCEL_ALTOGETHER) {
        session->cancelled = true;
        session_exchange_stake(session, &session->before);
        g_clear_pointer(&attempt->answer, text_free);
    } else if (!attempt_is_pending(attempt)) {
        return;
    }
    attempt_cancel_forks(attempt, NULL, kind);
    session->manager->verdicts[VERDICT_PATH_RELEASED]++;
    attempt_end(attempt, qos_msg_build_reply(attempt->invite, 487, STR_NONE));
}

void transit_on_cancel(struct session *session, const struct qos_msg *cancel)
{
    bool answerable = str_ends_nocase(sip_value(&cancel->msg, SIP_H_CSEQ), STR("CANCEL"));
    enum cancel_kind kind = qos_msg_follows_answer(cancel) ? CANCEL_AS_LOSER : CANCEL_ALTOGETHER;
    /* A node on the winning path has forgotten its losers. */
    bool found = kind == CANCEL_AS_LOSER && session->winner;

    for (guint i = 0; i < session->attempts->len; i++)
        found |= is_cancelled_by(session->attempts->pdata[i], cancel);
    if (found && answerable)
        qos_msg_reply(session->manager, cancel, 200);
    else if (answerable)
        qos_msg_refuse(session->manager, cancel, VERDICT_NO_SUCH_SESSION, NULL);
    else if (!found)
        session->manager->verdicts[VERDICT_NO_SUCH_SESSION]++;
    for (guint i = 0; i < session->attempts->len; i++)
        if (is_cancelled_by(session->attempts->pdata[i], cancel))
            cancel_attempt(session->attempts->pdata[i], kind);
}
