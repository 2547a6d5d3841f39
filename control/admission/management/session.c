#include "control/admission/management/session.h"

#include "control/admission/management/transit.h"

void stake_clear(struct stake *stake)
{
    for (enum leg leg = 0; leg < LEGS; leg++)
        g_free(stake->tunnels[leg]);
    *stake = (struct stake){0};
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

    attempt->passage->manager->attempts -= attempt->counted;
    letter_unref(attempt->invite);
    hops_clear(&attempt->hops);
    g_ptr_array_unref(attempt->forks);
    text_free(attempt->answer);
    g_free(attempt->identity);
    g_free(attempt->back);
    g_free(attempt);
}

struct attempt *attempt_new(struct passage *passage, struct letter *invite, char *identity)
{
    struct attempt *attempt = g_new(struct attempt, 1);

    *attempt = (struct attempt){.passage = passage,
                                .invite = letter_ref(invite),
                                .identity = identity,
                                .counted = true,
                                .forks = g_ptr_array_new_with_free_func(fork_free)};
    g_ptr_array_add(passage->attempts, attempt);
    passage->manager->attempts++;
    return attempt;
}

struct passage *passage_open(struct manager *manager, const char *call_id)
{
    struct passage *passage = g_hash_table_lookup(manager->passages, call_id);

    if (passage || g_hash_table_size(manager->passages) >= manager->config->limits.calls)
        return passage;
    passage = g_new(struct passage, 1);
    *passage = (struct passage){.manager = manager,
                                .call_id = g_strdup(call_id),
                                .attempts = g_ptr_array_new_with_free_func(attempt_free),
                                .temporary = names_new()};
    g_hash_table_insert(manager->passages, passage->call_id, passage);
    return passage;
}

void passage_free(void *argument)
{
    struct passage *passage = argument;

    alarm_stop(&passage->alarm);
    g_queue_clear_full(&passage->waiting, (GDestroyNotify)letter_unref);
    g_ptr_array_unref(passage->attempts);
    g_ptr_array_unref(passage->temporary);
    stake_clear(&passage->stake);
    stake_clear(&passage->before);
    stake_clear(&passage->wanted);
    g_clear_pointer(&passage->bye, letter_unref);
    g_free(passage->origin);
    g_free(passage->call_id);
    g_free(passage);
}

void passage_drop_attempts(struct passage *passage)
{
    passage->winner = NULL;
    passage->cancelled = false;
    g_ptr_array_set_size(passage->attempts, 0);
    passage_abandon_unused(passage);
    stake_clear(&passage->before);
}

void passage_keep_only_winner(struct passage *passage)
{
    struct attempt *winner = passage->winner->attempt;

    for (guint i = passage->attempts->len; i-- > 0;)
        if (passage->attempts->pdata[i] != winner)
            g_ptr_array_remove_index(passage->attempts, i);
    winner->counted = false;
    passage->manager->attempts--;
}

static void on_alarm(void *passage)
{
    passage_rest(passage);
}

/* The workers let the holds run out by themselves, at the same times or earlier. */
void passage_rest(struct passage *passage)
{
    struct agenda *agenda = &passage->manager->agenda;

    if (passage->claimed)
        return;
    if (agenda->now >= passage->attempts_until) {
        passage_drop_attempts(passage);
        g_clear_pointer(&passage->bye, letter_unref);
    }
    if (agenda->now >= passage->stake_until)
        stake_clear(&passage->stake);
    uint64_t next =
        MIN(agenda->now < passage->attempts_until ? passage->attempts_until : AGENDA_NEVER,
            passage->stake.exists ? passage->stake_until : AGENDA_NEVER);
    if (next == AGENDA_NEVER)
        g_hash_table_remove(passage->manager->passages, passage->call_id);
    else
        alarm_set(&passage->alarm, agenda, next - agenda->now, on_alarm, passage);
}

static struct api_hold hold_of(const char *tunnel, enum api_hold_op op, uint32_t rate,
                               uint32_t seconds)
{
    struct api_hold hold = {.op = op, .rate = rate, .seconds = seconds};

    g_strlcpy(hold.tunnel, tunnel, sizeof(hold.tunnel));
    return hold;
}

void passage_hold(const struct passage *passage, const char *tunnel, enum api_hold_op op,
                  uint32_t rate, uint32_t seconds)
{
    const struct manager *manager = passage->manager;
    struct api_hold hold = hold_of(tunnel, op, rate, seconds);

    manager->ops->hold(manager->host, &hold, passage->call_id, NULL, NULL);
}

static void on_held(void *argument, enum verdict refusal)
{
    struct passage *passage = argument;
    claimed_fn *claimed = passage->claimed;

    passage->claimed = NULL;
    claimed(passage, refusal);
    transit_resume(passage);
}

void passage_claim(struct passage *passage, const char *tunnel, uint32_t rate, claimed_fn *claimed)
{
    const struct manager *manager = passage->manager;
    struct api_hold hold = hold_of(tunnel, API_HOLD_RESERVE, rate, manager->config->node.hold);

    if (!g_ptr_array_find_with_equal_func(passage->temporary, tunnel, g_str_equal, NULL))
        names_add(passage->temporary, tunnel);
    passage->claimed = claimed;
    manager->ops->hold(manager->host, &hold, passage->call_id, on_held, passage);
}

bool attempt_is_pending(const struct attempt *attempt)
{
    return !attempt->answer && !attempt->passage->winner;
}

static bool is_wanted(const struct passage *passage, const char *tunnel)
{
    for (guint i = 0; i < passage->attempts->len; i++) {
        const struct attempt *attempt = passage->attempts->pdata[i];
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

void passage_abandon_unused(struct passage *passage)
{
    for (guint i = passage->temporary->len; i-- > 0;) {
        if (is_wanted(passage, passage->temporary->pdata[i]))
            continue;
        passage_hold(passage, passage->temporary->pdata[i], API_HOLD_ABANDON, 0, 0);
        g_ptr_array_remove_index(passage->temporary, i);
    }
}

static bool stake_has(const struct stake *stake, const char *tunnel)
{
    return g_strcmp0(stake->tunnels[LEG_AHEAD], tunnel) == 0 ||
           g_strcmp0(stake->tunnels[LEG_BACK], tunnel) == 0;
}

/* An earlier control process may have confirmed the session in another tunnel to the same node. */
static void release_parallel(const struct passage *passage, const char *name)
{
    const struct config *config = passage->manager->config;
    uint16_t number = config_tunnel_number(config, name);
    const char *to =
        number ? ITEM(config->tunnels, struct config_tunnel, number - 1)->to.text : NULL;

    for (guint i = 0; to && i < config->tunnels->len; i++) {
        const struct config_tunnel *other = ITEM(config->tunnels, struct config_tunnel, i);
        if (i + 1 != number && g_strcmp0(other->to.text, to) == 0)
            passage_hold(passage, other->name.text, API_HOLD_RELEASE, 0, 0);
    }
}

void passage_exchange_stake(struct passage *passage, struct stake *stake)
{
    struct stake old = passage->stake;

    for (enum leg leg = 0; leg < LEGS; leg++) {
        if (stake->tunnels[leg])
            passage_hold(passage, stake->tunnels[leg], API_HOLD_CONFIRM, stake->rates[leg],
                         stake->seconds);
        if (old.tunnels[leg] && !stake_has(stake, old.tunnels[leg]))
            passage_hold(passage, old.tunnels[leg], API_HOLD_RELEASE, 0, 0);
    }
    for (enum leg leg = 0; !old.exists && passage->cseq > 1 && leg < LEGS; leg++)
        if (stake->tunnels[leg])
            release_parallel(passage, stake->tunnels[leg]);
    passage->stake = *stake;
    passage->stake_until = passage->manager->agenda.now + seconds_ms(stake->seconds);
    *stake = old;
}

void attempt_end(struct attempt *attempt, GString *answer)
{
    attempt->answer = answer;
    passage_abandon_unused(attempt->passage);
    letter_respond(attempt->passage->manager, attempt->invite, answer);
}

void attempt_refuse(struct attempt *attempt, enum verdict verdict)
{
    attempt_end(attempt,
                letter_build_refusal(attempt->passage->manager, attempt->invite, verdict, NULL));
}

void fork_cancel(const struct fork *fork)
{
    const struct letter *invite = fork->attempt->invite;
    struct manager *manager = fork->attempt->passage->manager;
    g_autofree char *tag = text_dup(invite->msg.to.tag);
    g_autoptr(GString) cancel =
        letter_begin(&(struct draft){"CANCEL", invite->call_id, invite->from, invite->to,
                                     *tag ? tag : NULL, invite->msg.cseq, invite->route});

    append_via(cancel, manager, &fork->way->flow, fork->branch);
    append_body(cancel, NULL, STR_NONE);
    manager_send(manager, &fork->way->flow, text_of(cancel));
}
