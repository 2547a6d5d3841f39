#include "control/admission/management/session.h"

#include "control/admission/management/path_trace.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/trace.h"

void share_clear(struct share *share)
{
    for (enum leg leg = 0; leg < LEGS; leg++)
        g_free(share->tunnels[leg]);
    *share = (struct share){0};
}

static void fork_free(void *argument)
{
    struct fork *fork = argument;

    way_free(fork->way);
    g_free(fork->branch);
    g_free(fork);
}

static void attempt_free(void *argument)
{
    struct attempt *attempt = argument;

    attempt->session->manager->attempts -= attempt->counted;
    alarm_stop(&attempt->patience);
    g_clear_pointer(&attempt->failure, qos_msg_unref);
    qos_msg_unref(attempt->invite);
    hops_clear(&attempt->hops);
    g_ptr_array_unref(attempt->forks);
    text_free(attempt->answer);
    g_free(attempt->identity);
    g_free(attempt->back);
    g_free(attempt);
}

struct attempt *attempt_new(struct session *session, struct qos_msg *invite, char *identity)
{
    struct attempt *attempt = g_new(struct attempt, 1);

    *attempt = (struct attempt){.session = session,
                                .invite = qos_msg_ref(invite),
                                .identity = identity,
                                .counted = true,
                                .began = session->manager->timers.now,
                                .forks = g_ptr_array_new_with_free_func(fork_free)};
    g_ptr_array_add(session->attempts, attempt);
    session->manager->attempts++;
    return attempt;
}

struct session *session_open(struct manager *manager, const char *call_id)
{
    struct session *session = g_hash_table_lookup(manager->sessions, call_id);

    if (session || g_hash_table_size(manager->sessions) >= manager->config->limits.calls)
        return session;
    session = g_new(struct session, 1);
    *session = (struct session){.manager = manager,
                                .call_id = g_strdup(call_id),
                                .attempts = g_ptr_array_new_with_free_func(attempt_free),
                                .temporary = names_new()};
    g_hash_table_insert(manager->sessions, session->call_id, session);
    return session;
}

void session_free(void *argument)
{
    struct session *session = argument;

    alarm_stop(&session->alarm);
    g_queue_clear_full(&session->waiting, (GDestroyNotify)qos_msg_unref);
    g_ptr_array_unref(session->attempts);
    g_ptr_array_unref(session->temporary);
    share_clear(&session->share);
    share_clear(&session->before);
    share_clear(&session->wanted);
    g_clear_pointer(&session->trying, way_free);
    g_clear_pointer(&session->success, qos_msg_unref);
    g_clear_pointer(&session->bye, qos_msg_unref);
    g_free(session->origin);
    g_free(session->call_id);
    g_free(session);
}

void session_drop_attempts(struct session *session)
{
    session->winner = NULL;
    session->cancelled = false;
    session->rings_until = 0;
    g_ptr_array_set_size(session->attempts, 0);
    session_abandon_unused(session);
    share_clear(&session->before);
}

void session_cancel_losers(const struct session *session)
{
    const struct fork *winner = session->winner;

    /* The next node on the winning path has seen the 200, and done the same. */
    for (guint i = 0; i < session->attempts->len; i++) {
        const struct attempt *attempt = session->attempts->pdata[i];
        if (attempt->answer)
            continue;
        attempt_cancel_forks(attempt, winner->way->to, CANCEL_AS_LOSER);
        if (attempt != winner->attempt)
            path_trace_send(session->manager, attempt->invite, NULL);
    }
}

void session_keep_only_winner(struct session *session)
{
    struct attempt *winner = session->winner->attempt;

    /* The 170s from beyond a loser are still to come. */
    for (guint i = session->attempts->len; i-- > 0 && !sip_asks_for_trace(&winner->invite->msg);)
        if (session->attempts->pdata[i] != winner)
            g_ptr_array_remove_index(session->attempts, i);
    winner->counted = false;
    session->manager->attempts--;
}

static void on_alarm(void *session)
{
    session_rest(session);
}

/* The workers let the holds run out by themselves, at the same times or earlier. */
void session_rest(struct session *session)
{
    struct timers *timers = &session->manager->timers;

    if (session->claimed)
        return;
    if (timers->now >= session->attempts_until) {
        session_drop_attempts(session);
        g_clear_pointer(&session->bye, qos_msg_unref);
    }
    if (timers->now >= session->share_until)
        share_clear(&session->share);
    uint64_t next =
        MIN(timers->now < session->attempts_until ? session->attempts_until : TIMERS_NEVER,
            session->share.exists ? session->share_until : TIMERS_NEVER);
    if (next == TIMERS_NEVER)
        g_hash_table_remove(session->manager->sessions, session->call_id);
    else
        alarm_set(&session->alarm, timers, next - timers->now, on_alarm, session);
}

static struct api_hold hold_of(const char *tunnel, enum api_hold_op op, uint32_t rate,
                               uint32_t seconds)
{
    struct api_hold hold = {.op = op, .rate = rate, .seconds = seconds};

    g_strlcpy(hold.tunnel, tunnel, sizeof(hold.tunnel));
    return hold;
}

void session_hold(const struct session *session, const char *tunnel, enum api_hold_op op,
                  uint32_t rate, uint32_t seconds)
{
    const struct manager *manager = session->manager;
    struct api_hold hold = hold_of(tunnel, op, rate, seconds);

    manager->ops->hold(manager->host, &hold, session->call_id, NULL, NULL);
}

static void on_held(void *argument, enum verdict refusal)
{
    struct session *session = argument;
    claimed_fn *claimed = session->claimed;

    session->claimed = NULL;
    claimed(session, refusal);
    transit_resume(session);
}

void session_claim(struct session *session, const char *tunnel, uint32_t rate, claimed_fn *claimed)
{
    const struct manager *manager = session->manager;
    uint64_t ringing = session->rings_until - MIN(manager->timers.now, session->rings_until);
    struct api_hold hold = hold_of(tunnel, API_HOLD_RESERVE, rate,
                                   MAX(manager->config->node.hold, (uint32_t)(ringing / 1000)));

    if (!g_ptr_array_find_with_equal_func(session->temporary, tunnel, g_str_equal, NULL))
        names_add(session->temporary, tunnel);
    session->claimed = claimed;
    manager->ops->hold(manager->host, &hold, session->call_id, on_held, session);
}

bool attempt_is_pending(const struct attempt *attempt)
{
    return !attempt->answer && !attempt->session->winner;
}

static bool is_wanted(const struct session *session, const char *tunnel)
{
    for (guint i = 0; i < session->attempts->len; i++) {
        const struct attempt *attempt = session->attempts->pdata[i];
        if (!attempt_is_pending(attempt))
            continue;
        if (g_strcmp0(attempt->back, tunnel) == 0)
            return true;
        for (guint k = 0; k < attempt->forks->len; k++) {
            const struct fork *fork = attempt->forks->pdata[k];
            if (!fork->failed && g_strcmp0(fork->way->tunnel, tunnel) == 0)
                return true;
        }
    }
    return false;
}

void session_abandon_unused(struct session *session)
{
    for (guint i = session->temporary->len; i-- > 0;) {
        if (is_wanted(session, session->temporary->pdata[i]))
            continue;
        session_hold(session, session->temporary->pdata[i], API_HOLD_ABANDON, 0, 0);
        g_ptr_array_remove_index(session->temporary, i);
    }
}

static bool share_has(const struct share *share, const char *tunnel)
{
    return g_strcmp0(share->tunnels[LEG_AHEAD], tunnel) == 0 ||
           g_strcmp0(share->tunnels[LEG_BACK], tunnel) == 0;
}

/* An earlier control process may have confirmed the session in another tunnel to the same node. */
static void release_parallel(const struct session *session, const char *name)
{
    const struct config *config = session->manager->config;
    uint16_t number = config_tunnel_number(config, name);
    const char *to =
        number ? ITEM(config->tunnels, struct config_tunnel, number - 1)->to.text : NULL;

    for (guint i = 0; to && i < config->tunnels->len; i++) {
        const struct config_tunnel *other = ITEM(config->tunnels, struct config_tunnel, i);
        if (i + 1 != number && g_strcmp0(other->to.text, to) == 0)
            session_hold(session, other->name.text, API_HOLD_RELEASE, 0, 0);
    }
}

void session_exchange_stake(struct session *session, struct share *share)
{
    struct share old = session->share;

    for (enum leg leg = 0; leg < LEGS; leg++) {
        if (share->tunnels[leg])
            session_hold(session, share->tunnels[leg], API_HOLD_CONFIRM, share->rates[leg],
                         share->seconds);
        if (old.tunnels[leg] && !share_has(share, old.tunnels[leg]))
            session_hold(session, old.tunnels[leg], API_HOLD_RELEASE, 0, 0);
    }
    for (enum leg leg = 0; !old.exists && session->cseq > 1 && leg < LEGS; leg++)
        if (share->tunnels[leg])
            release_parallel(session, share->tunnels[leg]);
    session->share = *share;
    session->share_until = session->manager->timers.now + seconds_ms(share->seconds);
    *share = old;
}

void attempt_end(struct attempt *attempt, GString *answer)
{
    attempt->answer = answer;
    session_abandon_unused(attempt->session);
    path_trace_send(attempt->session->manager, attempt->invite, answer);
    qos_msg_respond(attempt->session->manager, attempt->invite, answer);
}

void attempt_refuse(struct attempt *attempt, enum verdict verdict)
{
    struct str headers = attempt->session->winner ? STR(ANSWERED_HEADER)
                         : attempt->contended     ? STR(CONTENDED_HEADER)
                                                  : STR_NONE;

    attempt_end(attempt, qos_msg_build_refusal(attempt->session->manager, attempt->invite, verdict,
                                               NULL, headers));
}

void fork_cancel(const struct fork *fork, enum cancel_kind kind)
{
    const struct qos_msg *invite = fork->attempt->invite;
    struct manager *manager = fork->attempt->session->manager;

    /* A far end that goes by no Via would take it for the CANCEL of the one that it answered. */
    if (kind == CANCEL_AS_LOSER && (!fork->way->to || name_equal(fork->way->to, invite->to)))
        return;
    g_autofree char *tag = text_dup(invite->msg.to.tag);
    g_autoptr(GString) cancel = qos_msg_begin(&(struct draft){
        "CANCEL", invite->call_id, invite->from, invite->to, tag, invite->msg.cseq, invite->route});
    append_via(cancel, manager, &fork->way->flow, fork->branch);
    append(cancel, kind == CANCEL_AS_LOSER ? STR(ANSWERED_HEADER) : STR_NONE);
    append_body(cancel, NULL, STR_NONE);
    manager_send(manager, &fork->way->flow, text_of(cancel));
}

void attempt_cancel_forks(const struct attempt *attempt, const char *spared, enum cancel_kind kind)
{
    for (guint i = 0; i < attempt->forks->len; i++) {
        const struct fork *fork = attempt->forks->pdata[i];
        if (!fork->failed && !name_equal(fork->way->to, spared))
            fork_cancel(fork, kind);
    }
}
