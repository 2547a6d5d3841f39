#include "control/admission/management/own_path.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/saved_path.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/reply.h"
#include "dataplane/sip/size.h"
#include "dataplane/sip/trace.h"

#define MOST_TRACES 512

static const GPtrArray no_names;

struct own_path *own_path_new(struct manager *manager, const char *to, const struct demand *demand,
                              const char *owner)
{
    struct own_path own_path = {.manager = manager,
                                .to = g_strdup(to),
                                .owner = g_strdup(owner),
                                .demand = *demand,
                                .asked = *demand,
                                .asked_at = manager->timers.now,
                                .invites =
                                    g_ptr_array_new_with_free_func((GDestroyNotify)text_free)};

    return g_memdup2(&own_path, sizeof(own_path));
}

void own_path_name(struct own_path *own_path, char *call_id)
{
    if (own_path->call_id)
        g_hash_table_steal(own_path->manager->own_paths, own_path->call_id);
    g_free(own_path->call_id);
    own_path->call_id = call_id;
    own_path->cseq = 0;
    g_hash_table_insert(own_path->manager->own_paths, own_path->call_id, own_path);
}

void own_path_free(void *argument)
{
    struct own_path *own_path = argument;
    GPtrArray *lists[] = {own_path->traces,  own_path->given, own_path->untried,
                          own_path->invites, own_path->path,  own_path->routers};

    listener_tell(&own_path->answered,
                  &(struct outcome){own_path->call_id, 487, "The session has ended", &no_names});
    listener_tell(&own_path->lost, &(struct outcome){own_path->call_id});
    alarm_stop(&own_path->retransmitter.alarm);
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
        g_clear_pointer(&lists[i], g_ptr_array_unref);
    text_free(own_path->ack);
    g_free(own_path->to_tag);
    g_free(own_path->reason);
    g_free(own_path->call_id);
    g_free(own_path->owner);
    g_free(own_path->to);
    g_free(own_path);
}

static void lose(struct own_path *own_path, unsigned status, const char *reason)
{
    listener_tell(&own_path->lost, &(struct outcome){own_path->call_id, status, reason, &no_names});
}

static void send_ack(struct own_path *own_path)
{
    g_autoptr(GString) ack = g_steal_pointer(&own_path->ack);

    if (ack)
        manager_inject(own_path->manager, text_of(ack));
}

static void send_bye(struct own_path *own_path, struct listener listener)
{
    struct manager *manager = own_path->manager;

    send_ack(own_path);
    bye_begin(manager,
              &(struct draft){"BYE", own_path->call_id, manager->name, own_path->to,
                              own_path->to_tag, own_path->cseq + 1, own_path->path},
              &own_path->demand, listener);
    g_hash_table_remove(manager->own_paths, own_path->call_id);
}

void own_path_add_invite(struct own_path *own_path, const struct path_choice *choice,
                         unsigned total)
{
    struct manager *manager = own_path->manager;
    struct demand demand = own_path->asked;

    demand.instance = own_path->invites->len + 1;
    demand.total = total;
    demand.rank = MAX(choice->rank, 1);
    g_autofree char *tag = g_strdup_printf("%u(%u)", demand.instance, total);
    GString *invite =
        qos_msg_begin(&(struct draft){"INVITE", own_path->call_id, manager->name, own_path->to, tag,
                                      own_path->cseq, choice->route});
    g_string_append_printf(invite, "No-Loop: noloop\r\nSession-Expires: %u\r\n%s",
                           manager->config->node.session,
                           own_path->traces ? "Supported: trace\r\n" : "");
    append_sdp(invite, manager, &demand);
    g_ptr_array_add(own_path->invites, invite);
    own_path->pending++;
    manager_inject(manager, text_of(invite));
}

static void on_repeat(void *argument);

void own_path_begin_round(struct own_path *own_path)
{
    send_ack(own_path);
    own_path->cseq++;
    own_path->pending = 0;
    g_ptr_array_set_size(own_path->invites, 0);
    retransmitter_start(&own_path->retransmitter, own_path->manager, on_repeat, own_path);
}

/* With no tag, it takes all of this CSeq. It goes no further than transit.c, which has its own. */
void own_path_cancel_round(struct own_path *own_path)
{
    struct manager *manager = own_path->manager;

    if (!own_path->pending)
        return;
    g_autoptr(GString) cancel = qos_msg_begin(&(struct draft){
        "CANCEL", own_path->call_id, manager->name, own_path->to, NULL, own_path->cseq, &no_names});
    append_body(cancel, NULL, STR_NONE);
    manager_inject(manager, text_of(cancel));
    own_path->pending = 0;
}

void own_path_note_failure(struct own_path *own_path, unsigned status, const char *reason)
{
    g_free(own_path->reason);
    own_path->status = status;
    own_path->reason = g_strdup(reason);
}

/* The others are chosen within the far end's window. Those that wait must not come back as one. */
bool own_path_try_later(struct own_path *own_path, deferred_fn *again)
{
    struct manager *manager = own_path->manager;
    uint64_t pause = (uint64_t)g_rand_int_range(manager->random, WINDOW_MS / 4, WINDOW_MS * 5 / 4);
    bool may =
        own_path->contended &&
        manager->timers.now + pause < own_path->asked_at + seconds_ms(manager->config->node.hold);

    own_path->contended = false;
    if (may)
        alarm_set(&own_path->retransmitter.alarm, &manager->timers, pause, again, own_path);
    return may;
}

static void renew(void *argument)
{
    struct own_path *own_path = argument;

    own_path_begin_round(own_path);
    own_path_add_invite(own_path, &(struct path_choice){own_path->path, BEST_RANK}, 1);
}

static void refresh(void *argument)
{
    struct own_path *own_path = argument;

    if (own_path->manager->timers.now < own_path->good_until) {
        own_path->asked = own_path->demand;
        renew(own_path);
        return;
    }
    lose(own_path, 408, "The path has not answered for as long as a reservation lasts");
    send_bye(own_path, (struct listener){0});
}

static void on_renewal_failed(struct own_path *own_path)
{
    struct manager *manager = own_path->manager;
    uint64_t left = own_path->good_until - MIN(manager->timers.now, own_path->good_until);
    bool was_resize = own_path->answered.told;

    own_path->pending = 0;
    own_path->contended |= own_path->status == verdicts[VERDICT_NO_SUCH_TUNNEL].status &&
                           manager_awaits_adverts(manager);
    if (own_path_try_later(own_path, renew))
        return;
    /* A node whose control process has restarted takes a resize for a new path. */
    if (own_path->status == verdicts[VERDICT_HOP_FULL].status)
        own_path->status = verdicts[VERDICT_CANNOT_RESIZE].status;
    /* After silence, some nodes may have the new size. A refresh brings them back to the old. */
    alarm_set(&own_path->retransmitter.alarm, &manager->timers,
              was_resize && own_path->status == 408 ? 0 : MAX(left / 4, T1_MS), refresh, own_path);
    saved_path_keep_own(own_path);
    listener_tell(&own_path->answered, &(struct outcome){own_path->call_id, own_path->status,
                                                         own_path->reason, own_path->path});
}

static void on_round_failed(struct own_path *own_path)
{
    if (own_path->path)
        on_renewal_failed(own_path);
    else
        set_up_go_on(own_path);
}

static uint64_t end_of_round(const struct own_path *own_path)
{
    uint64_t hold = seconds_ms(own_path->manager->config->node.hold);
    uint64_t began = own_path->retransmitter.began;

    /* A caller waits one `hold` for all the tries together. */
    if (own_path->urgent && !own_path->path)
        return MIN(own_path->asked_at + hold,
                   began + (own_path->tries == 1 && own_path->untried->len ? hold / 2 : hold));
    /* The nodes of a trace each tell of their own silent next hop first. */
    return began + hold + (own_path->traces ? seconds_ms(1) : 0);
}

static void on_repeat(void *argument)
{
    struct own_path *own_path = argument;
    struct manager *manager = own_path->manager;

    if (!retransmitter_go_on_until(&own_path->retransmitter, manager, end_of_round(own_path))) {
        own_path_note_failure(own_path, 408, "No answer came in time");
        on_round_failed(own_path);
        return;
    }
    for (guint i = 0; i < own_path->invites->len; i++)
        if (own_path->invites->pdata[i])
            manager_inject(manager, text_of(own_path->invites->pdata[i]));
}

const char *origin_resize(struct manager *manager, const char *call_id, struct rates rates,
                          struct listener answered)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, call_id);

    if (!own_path || !own_path->path)
        return "no reservation with that Call-ID was made at this node";
    if (own_path->answered.told)
        return "that reservation is being resized already";
    own_path->answered = answered;
    own_path->asked = own_path->demand;
    own_path->asked.rates = rates;
    own_path->asked_at = manager->timers.now;
    own_path->contended = false;
    renew(own_path);
    return NULL;
}

bool origin_release(struct manager *manager, const char *call_id, struct listener answered,
                    bool by_another)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, call_id);

    if (!own_path || !own_path->path)
        return false;
    if (by_another)
        lose(own_path, 487, "The operator has released it");
    send_bye(own_path, answered);
    return true;
}

void origin_abandon(struct own_path *own_path)
{
    own_path->answered = own_path->lost = (struct listener){0};
    if (own_path->path) {
        send_bye(own_path, (struct listener){0});
    } else {
        own_path_cancel_round(own_path);
        g_hash_table_remove(own_path->manager->own_paths, own_path->call_id);
    }
}

void origin_on_bye(struct manager *manager, const char *call_id)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, call_id);

    if (!own_path || !own_path->path)
        return;
    lose(own_path, 487, "The far end has released it");
    saved_path_drop(manager, call_id);
    g_hash_table_remove(manager->own_paths, call_id);
}

void origin_on_saved(struct manager *manager, const char *call_id)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, call_id);

    if (own_path)
        send_ack(own_path);
}

/* From the node's own header in the 200; else from `peers`. NULL if it is unknown. */
static char *router_of(const struct manager *manager, const struct sip_msg *ok, const char *name)
{
    const struct peer *peer = peers_find(manager, name);
    struct ip_addr addr;
    char text[IP_TEXT_SIZE];

    for (struct sip_field field = {0}; sip_next_field(ok, &field);) {
        if (!str_eq_nocase(sip_field_name(ok, field), STR(ROUTER_HEADER)))
            continue;
        struct str address = sip_field_value(ok, field);
        g_autofree char *named = name_read(str_cut(&address, ' '));
        if (name_equal(named, name) && ip_parse(address, &addr))
            return text_dup(ip_format(&addr, text));
    }
    if (peer && peer->router)
        return g_strdup(peer->router);
    return peer && peer->flow.port ? text_dup(ip_format(&peer->flow.remote, text)) : NULL;
}

void own_path_establish(struct own_path *own_path, GPtrArray *path, const struct sip_msg *msg,
                        uint64_t lifetime)
{
    struct manager *manager = own_path->manager;

    if (!own_path->path) {
        own_path->path = g_ptr_array_ref(path);
        own_path->to_tag = text_dup(msg->to.tag);
        g_clear_pointer(&own_path->untried, g_ptr_array_unref);
    }
    g_clear_pointer(&own_path->routers, g_ptr_array_unref);
    own_path->routers = names_new();
    for (guint i = 0; i < own_path->path->len; i++)
        g_ptr_array_add(own_path->routers, router_of(manager, msg, own_path->path->pdata[i]));
    own_path->good_until = own_path->retransmitter.began + lifetime;
    alarm_set(&own_path->retransmitter.alarm, &manager->timers, lifetime / 2, refresh, own_path);
}

static void tell_of_success(struct own_path *own_path)
{
    g_autoptr(GPtrArray) traces = g_steal_pointer(&own_path->traces);

    listener_tell(
        &own_path->answered,
        &(struct outcome){own_path->call_id, 200, "OK", own_path->path, own_path->routers, traces});
}

static void end_trace(void *argument)
{
    struct own_path *own_path = argument;
    struct timers *timers = &own_path->manager->timers;

    alarm_set(&own_path->retransmitter.alarm, timers,
              (own_path->good_until - MIN(timers->now, own_path->good_until)) / 2, refresh,
              own_path);
    tell_of_success(own_path);
}

static void on_accepted(struct own_path *own_path, const struct qos_msg *ok, GPtrArray *path)
{
    struct manager *manager = own_path->manager;
    uint32_t own = MIN(manager->config->node.session, manager->config->timers.longest_call);

    own_path->demand = own_path->asked;
    own_path->pending = 0;
    g_ptr_array_set_size(own_path->invites, 0);
    own_path_establish(own_path, path, &ok->msg,
                       seconds_ms(sip_tighter(own, session_expires(&ok->msg))));
    saved_path_keep_own(own_path);
    if (own_path->traces)
        alarm_set(&own_path->retransmitter.alarm, &manager->timers, TRACE_GRACE_MS, end_trace,
                  own_path);
    else
        tell_of_success(own_path);
}

/*
 * The ACK to a new path waits until that is stored. After a crash in between, the 200 comes again
 * and finds no path, so nothing is left that nobody knows of.
 */
static void on_success(struct manager *manager, struct own_path *own_path, const struct qos_msg *ok)
{
    g_autoptr(GPtrArray) path = names_reversed(ok->route, manager->name, ok->to);
    g_autofree char *tag = text_dup(ok->msg.to.tag);
    struct draft draft = {"ACK", ok->call_id, manager->name, ok->to, tag, ok->msg.cseq, path};
    g_autoptr(GString) ack = qos_msg_begin(&draft);
    bool is_awaited = own_path && own_path->pending && ok->msg.cseq == own_path->cseq;

    append_body(ack, NULL, STR_NONE);
    if (is_awaited && !own_path->path)
        own_path->ack = g_steal_pointer(&ack);
    else if (!own_path || !own_path->ack)
        manager_inject(manager, text_of(ack));
    if (is_awaited) {
        on_accepted(own_path, ok, path);
    } else if ((!own_path || !own_path->path) &&
               !g_hash_table_contains(manager->byes, ok->call_id)) {
        /* It is for a try that was given up. */
        draft.method = "BYE";
        draft.cseq++;
        bye_begin(manager, &draft, own_path ? &own_path->asked : NULL, (struct listener){0});
    }
}

static void on_unanswered(void *argument)
{
    struct own_path *own_path = argument;

    own_path->declined = true;
    own_path_note_failure(own_path, 408, "The terminal rang, and did not answer");
    on_round_failed(own_path);
}

/* Appendix A: a terminal rings. The nodes count the path's lifetime from its answer. */
static void on_ringing(struct own_path *own_path)
{
    struct manager *manager = own_path->manager;

    if (own_path->urgent || own_path->path)
        return;
    own_path->retransmitter.began = manager->timers.now;
    alarm_set(&own_path->retransmitter.alarm, &manager->timers,
              seconds_ms(manager->config->timers.timer_c), on_unanswered, own_path);
}

static void on_failure(struct own_path *own_path, const struct qos_msg *response)
{
    const struct sip_msg *msg = &response->msg;
    guint index = str_leading_u32(msg->to.tag, 1) - 1;
    struct str warning = sip_value(msg, SIP_H_WARNING);

    own_path->declined = qos_msg_is_terminals(response);
    if (!own_path->declined &&
        (index >= own_path->invites->len || !own_path->invites->pdata[index]))
        return;
    str_cut(&warning, '"');
    g_autofree char *reason =
        text_printable(warning.len ? str_cut(&warning, '"') : str_of(sip_reason(msg->status)));
    own_path_note_failure(own_path, msg->status, reason);
    own_path->contended |= qos_msg_is_contended(response);
    if (index < own_path->invites->len)
        g_clear_pointer((GString **)&own_path->invites->pdata[index], text_free);
    if (--own_path->pending && (own_path->declined || qos_msg_follows_answer(response)))
        own_path_cancel_round(own_path);
    if (!own_path->pending)
        on_round_failed(own_path);
}

void origin_on_answer(struct manager *manager, struct qos_msg *response)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, response->call_id);
    unsigned status = response->msg.status;

    if (status / 100 == 2) {
        on_success(manager, own_path, response);
    } else if (status == SIP_TRACE) {
        if (own_path && own_path->traces && own_path->traces->len < MOST_TRACES)
            g_ptr_array_add(own_path->traces, qos_msg_ref(response));
    } else if (own_path && own_path->pending && response->msg.cseq == own_path->cseq) {
        if (status < 200)
            on_ringing(own_path);
        else
            on_failure(own_path, response);
    }
}
