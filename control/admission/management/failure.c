/* A fork's failure: whether it ends its INVITE, and what the sender of that is told. */
#include "control/admission/management/transit.h"

static bool all_have_failed(const struct attempt *attempt)
{
    for (guint i = 0; i < attempt->forks->len; i++)
        if (!((struct fork *)attempt->forks->pdata[i])->failed)
            return false;
    return true;
}

/* A failure must arrive, so one that is too large goes as its status alone. */
static void pass_on(struct attempt *attempt, const struct qos_msg *response)
{
    GString *relay = qos_msg_build_relay(response, attempt->invite, STR_NONE);

    if (!qos_msg_can_have(attempt->session->manager, attempt->invite, relay)) {
        text_free(relay);
        relay = qos_msg_build_reply(attempt->invite, response->msg.status, STR_NONE);
    }
    attempt_end(attempt, relay);
}

static void give_best_failure(struct attempt *attempt)
{
    if (attempt->failure)
        pass_on(attempt, attempt->failure);
    else
        attempt_refuse(attempt, VERDICT_NO_PATH);
}

static void on_patience_lost(void *argument)
{
    struct attempt *attempt = argument;
    bool some_failed = false;

    if (attempt->session->claimed) {
        alarm_set(&attempt->patience, &attempt->session->manager->timers, 1, on_patience_lost,
                  attempt);
        return;
    }
    if (!attempt_is_pending(attempt))
        return;
    for (guint i = 0; i < attempt->forks->len; i++) {
        const struct fork *fork = attempt->forks->pdata[i];
        if (fork->rings && !fork->failed)
            return;
        some_failed |= fork->failed;
    }
    if (some_failed)
        give_best_failure(attempt);
    else
        attempt_refuse(attempt, VERDICT_TIMEOUT);
}

void transit_limit_patience(struct attempt *attempt)
{
    struct manager *manager = attempt->session->manager;
    uint64_t end = attempt->began + seconds_ms(manager->config->node.hold);

    alarm_set(&attempt->patience, &manager->timers, end - MIN(end, manager->timers.now),
              on_patience_lost, attempt);
}

/* All forks lead to the same terminal, so once that has spoken the others can bring nothing. */
static bool ends_all_forks(const struct fork *fork, const struct qos_msg *response)
{
    bool is_last_hop = name_equal(fork->way->to, fork->attempt->invite->to);

    return fork->rings || qos_msg_follows_answer(response) || qos_msg_is_terminals(response) ||
           (is_last_hop && qos_msg_may_be_terminals(response));
}

void transit_on_failure(struct fork *fork, struct qos_msg *response)
{
    struct attempt *attempt = fork->attempt;

    fork->failed = true;
    attempt->contended |= qos_msg_is_contended(response);
    if (!attempt->failure && qos_msg_may_be_terminals(response))
        attempt->failure = qos_msg_ref(response);
    if (ends_all_forks(fork, response)) {
        attempt_cancel_forks(attempt, NULL, CANCEL_AS_LOSER);
        pass_on(attempt, response);
    } else if (!all_have_failed(attempt)) {
        session_abandon_unused(attempt->session);
        transit_limit_patience(attempt);
    } else if (attempt->hops.named || attempt->session->share.exists) {
        pass_on(attempt, response);
    } else {
        give_best_failure(attempt);
    }
}
