#include "control/admission/management/terminal.h"

#include "control/admission/management/origin.h"
#include "control/admission/management/paths.h"
#include "control/admission/management/retransmitter.h"
#include "control/admission/management/saved_path.h"

struct arrival {
    struct manager *manager;
    char *call_id;
    uint32_t cseq;
    GPtrArray *candidates;   /* the INVITEs of that CSeq, until one is chosen */
    struct qos_msg *chosen;  /* of the session */
    struct qos_msg *earlier; /* what a CANCEL would go back to */
    struct retransmitter retransmitter;
};

void arrival_free(void *argument)
{
    struct arrival *arrival = argument;

    alarm_stop(&arrival->retransmitter.alarm);
    g_ptr_array_unref(arrival->candidates);
    g_clear_pointer(&arrival->chosen, qos_msg_unref);
    g_clear_pointer(&arrival->earlier, qos_msg_unref);
    g_free(arrival->call_id);
    g_free(arrival);
}

static struct arrival *arrival_new(struct manager *manager, const struct qos_msg *invite)
{
    struct arrival *arrival = g_new(struct arrival, 1);

    *arrival = (struct arrival){manager, g_strdup(invite->call_id), invite->msg.cseq,
                                g_ptr_array_new_with_free_func((GDestroyNotify)qos_msg_unref)};
    g_hash_table_insert(manager->arrivals, arrival->call_id, arrival);
    return arrival;
}

static void forget(void *argument)
{
    struct arrival *arrival = argument;

    saved_path_drop(arrival->manager, arrival->call_id);
    g_hash_table_remove(arrival->manager->arrivals, arrival->call_id);
}

static uint64_t lifetime_of(const struct arrival *arrival)
{
    return seconds_ms(sip_tighter(session_expires(&arrival->chosen->msg),
                                  arrival->manager->config->timers.longest_call));
}

static void save(const struct arrival *arrival)
{
    if (arrival->chosen)
        saved_path_keep(arrival->manager, arrival->call_id, arrival->chosen->msg.text,
                        lifetime_of(arrival));
}

/* Nothing more is to be sent until the session is renewed or runs out. */
static void rest(struct arrival *arrival)
{
    if (arrival->chosen)
        alarm_set(&arrival->retransmitter.alarm, &arrival->manager->timers, lifetime_of(arrival),
                  forget, arrival);
    else
        forget(arrival);
}

void terminal_restore(struct manager *manager, struct qos_msg *invite, uint64_t lifetime)
{
    struct arrival *arrival = arrival_new(manager, invite);

    arrival->chosen = qos_msg_ref(invite);
    alarm_set(&arrival->retransmitter.alarm, &manager->timers, lifetime, forget, arrival);
}

const struct qos_msg *terminal_chosen(const void *arrival)
{
    return ((const struct arrival *)arrival)->chosen;
}

static struct demand demand_of(const struct manager *manager, const struct qos_msg *invite)
{
    struct demand demand;

    demand_read(&invite->msg, &manager->config->default_rates, &demand);
    return demand;
}

/* The BYE takes its place in the store. */
static void hang_up(struct arrival *arrival, struct listener listener)
{
    struct manager *manager = arrival->manager;
    const struct qos_msg *invite = arrival->chosen;
    g_autoptr(GPtrArray) back = names_copy(invite->visited);
    struct demand demand = demand_of(manager, invite);

    if (names_find(back, invite->from) < 0)
        names_add(back, invite->from);
    demand.total = 0;
    bye_begin(manager,
              &(struct draft){"BYE", arrival->call_id, manager->name, invite->from, "AM",
                              arrival->cseq + 1, back},
              &demand, listener);
    g_hash_table_remove(manager->arrivals, arrival->call_id);
}

bool terminal_release(struct manager *manager, const char *call_id, struct listener answered)
{
    struct arrival *arrival = g_hash_table_lookup(manager->arrivals, call_id);

    if (!arrival || !arrival->chosen)
        return false;
    hang_up(arrival, answered);
    return true;
}

static void send_ok(struct manager *manager, const struct qos_msg *request)
{
    g_autoptr(GString) ok = qos_msg_build_reply(request, 200, STR_NONE);
    manager_inject(manager, text_of(ok));
}

/* RFC 3261 §13.3.1.4: with no ACK, some nodes may have confirmed a path that nobody uses. */
static void repeat(void *argument)
{
    struct arrival *arrival = argument;
    struct manager *manager = arrival->manager;

    if (retransmitter_go_on(&arrival->retransmitter, manager, manager->config->timers.transaction))
        send_ok(manager, arrival->chosen);
    else
        hang_up(arrival, (struct listener){0});
}

/* The product of the two ranks. Adverts may or may not show yet what this call holds. */
static uint64_t merit_of(const struct manager *manager, const struct qos_msg *invite)
{
    g_autoptr(GPtrArray) path = names_reversed(invite->visited, invite->from, manager->name);
    struct demand demand = demand_of(manager, invite);

    return (uint64_t)demand.rank * paths_rank(manager, invite->from, path, 0, demand.rates.rate);
}

static void choose(void *argument)
{
    struct arrival *arrival = argument;
    struct manager *manager = arrival->manager;
    struct qos_msg *best = arrival->candidates->pdata[0];

    for (guint i = 1; i < arrival->candidates->len; i++)
        if (merit_of(manager, arrival->candidates->pdata[i]) > merit_of(manager, best))
            best = arrival->candidates->pdata[i];
    g_clear_pointer(&arrival->earlier, qos_msg_unref);
    arrival->earlier = arrival->chosen;
    arrival->chosen = qos_msg_ref(best);
    g_ptr_array_set_size(arrival->candidates, 0);
    save(arrival);
    send_ok(manager, best);
    retransmitter_start(&arrival->retransmitter, manager, repeat, arrival);
}

/* With no wildcard there are no more copies than the originator sent. */
static bool all_have_come(const struct arrival *arrival)
{
    for (guint i = 0; i < arrival->candidates->len; i++) {
        const struct qos_msg *invite = arrival->candidates->pdata[i];
        if (names_have_pattern(invite->route) ||
            demand_of(arrival->manager, invite).total > arrival->candidates->len)
            return false;
    }
    return true;
}

/* The index of the candidate that has this Via branch, which transit.c gave it; or -1. */
static int candidate_of(const struct arrival *arrival, const struct qos_msg *request)
{
    for (guint i = 0; i < arrival->candidates->len; i++)
        if (str_eq(((struct qos_msg *)arrival->candidates->pdata[i])->msg.via.branch,
                   request->msg.via.branch))
            return (int)i;
    return -1;
}

static void on_invite(struct manager *manager, struct arrival *arrival, struct qos_msg *invite)
{
    if (!arrival) {
        arrival = arrival_new(manager, invite);
    } else if (invite->msg.cseq > arrival->cseq) {
        arrival->cseq = invite->msg.cseq;
        g_ptr_array_set_size(arrival->candidates, 0);
    } else if (!arrival->candidates->len || candidate_of(arrival, invite) >= 0) {
        return;
    }
    g_ptr_array_add(arrival->candidates, qos_msg_ref(invite));
    if (all_have_come(arrival))
        choose(arrival);
    else if (arrival->candidates->len == 1)
        alarm_set(&arrival->retransmitter.alarm, &manager->timers, WINDOW_MS, choose, arrival);
}

static void on_cancel(struct arrival *arrival, const struct qos_msg *cancel)
{
    int index = candidate_of(arrival, cancel);

    if (index >= 0) {
        g_ptr_array_remove_index(arrival->candidates, (guint)index);
    } else if (arrival->chosen && str_eq(arrival->chosen->msg.via.branch, cancel->msg.via.branch)) {
        qos_msg_unref(arrival->chosen);
        arrival->chosen = g_steal_pointer(&arrival->earlier);
        save(arrival);
    } else {
        return;
    }
    if (!arrival->candidates->len)
        rest(arrival);
}

void terminal_take(struct manager *manager, struct qos_msg *request)
{
    struct arrival *arrival = g_hash_table_lookup(manager->arrivals, request->call_id);
    enum sip_method method = request->msg.method;

    if (method == SIP_BYE) {
        /* Whether or not it is known: the 200 to an earlier copy may have been lost. */
        send_ok(manager, request);
        origin_on_bye(manager, request->call_id);
        if (arrival)
            forget(arrival);
    } else if (method == SIP_INVITE) {
        on_invite(manager, arrival, request);
    } else if (arrival && method == SIP_CANCEL) {
        on_cancel(arrival, request);
    } else if (arrival && request->msg.cseq == arrival->cseq && !arrival->candidates->len) {
        rest(arrival);
    }
}
