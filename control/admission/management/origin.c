#include "control/admission/management/origin.h"

#include "control/admission/management/paths.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/retransmitter.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/reply.h"
#include "dataplane/sip/size.h"

#define TRIES 2

struct own_path {
    struct manager *manager;
    char *call_id; /* each try has its own, so that a late 200 can be undone by itself */
    char *to;
    struct demand demand, asked;
    struct listener answered, lost;
    GPtrArray *untried; /* path_choice */
    bool routes_given;
    unsigned tries;

    uint32_t cseq;
    GPtrArray *invites; /* of this CSeq; NULL for each that has failed */
    unsigned pending;
    unsigned status;
    char *reason;
    struct retransmitter retransmitter;

    GPtrArray *path; /* NULL until there is one */
    char *to_tag;
    uint64_t good_until;
};

static const GPtrArray no_names;

void own_path_free(void *argument)
{
    struct own_path *own_path = argument;

    listener_tell(&own_path->answered,
                  &(struct outcome){own_path->call_id, 487, "The session has ended", &no_names});
    listener_tell(&own_path->lost, &(struct outcome){own_path->call_id});
    alarm_stop(&own_path->retransmitter.alarm);
    g_ptr_array_unref(own_path->untried);
    g_ptr_array_unref(own_path->invites);
    g_clear_pointer(&own_path->path, g_ptr_array_unref);
    g_free(own_path->to_tag);
    g_free(own_path->reason);
    g_free(own_path->call_id);
    g_free(own_path->to);
    g_free(own_path);
}

static void lose(struct own_path *own_path, unsigned status, const char *reason)
{
    listener_tell(&own_path->lost, &(struct outcome){own_path->call_id, status, reason, &no_names});
}

static void send_bye(struct own_path *own_path, struct listener listener)
{
    struct manager *manager = own_path->manager;

    bye_begin(manager,
              &(struct draft){"BYE", own_path->call_id, manager->name, own_path->to,
                              own_path->to_tag, own_path->cseq + 1, own_path->path},
              listener);
    g_hash_table_remove(manager->own_paths, own_path->call_id);
}

static void add_invite(struct own_path *own_path, const struct path_choice *choice, unsigned total)
{
    struct manager *manager = own_path->manager;
    struct demand demand = own_path->asked;
    g_autoptr(GString) sdp = g_string_new(NULL);

    demand.instance = own_path->invites->len + 1;
    demand.total = total;
    demand.rank = MAX(choice->rank, 1);
    g_autofree char *tag = g_strdup_printf("%u(%u)", demand.instance, total);
    GString *invite =
        qos_msg_begin(&(struct draft){"INVITE", own_path->call_id, manager->name, own_path->to, tag,
                                      own_path->cseq, choice->route});
    g_string_append_printf(invite, "No-Loop: noloop\r\nSession-Expires: %u\r\n",
                           manager->config->node.session);
    append_demand(sdp, &demand, name_domain(manager->name));
    append_body(invite, "application/sdp", text_of(sdp));
    g_ptr_array_add(own_path->invites, invite);
    own_path->pending++;
    manager_inject(manager, text_of(invite));
}

static void on_repeat(void *argument);

static void begin_round(struct own_path *own_path)
{
    own_path->cseq++;
    own_path->pending = 0;
    g_ptr_array_set_size(own_path->invites, 0);
    retransmitter_start(&own_path->retransmitter, own_path->manager, on_repeat, own_path);
}

static void note_failure(struct own_path *own_path, unsigned status, const char *reason)
{
    g_free(own_path->reason);
    own_path->status = status;
    own_path->reason = g_strdup(reason);
}

static void give_up(void *argument)
{
    struct own_path *own_path = argument;
    /* Only for one Route of the operator's does one hop's refusal say it all. */
    bool plain = own_path->routes_given && own_path->invites->len == 1;

    listener_tell(&own_path->answered,
                  &(struct outcome){own_path->call_id, plain ? own_path->status : 801,
                                    own_path->reason, &no_names});
    g_hash_table_remove(own_path->manager->own_paths, own_path->call_id);
}

static void rename_session(struct own_path *own_path)
{
    struct manager *manager = own_path->manager;
    g_autofree char *unique = manager_unique(manager);

    if (own_path->call_id)
        g_hash_table_steal(manager->own_paths, own_path->call_id);
    g_free(own_path->call_id);
    own_path->call_id = g_strdup_printf("%s@%s", unique, name_domain(manager->name));
    own_path->cseq = 0;
    g_hash_table_insert(manager->own_paths, own_path->call_id, own_path);
}

/* Paths that the adverts call full wait until no other is left: the adverts may be stale. */
static void try_paths(struct own_path *own_path)
{
    GPtrArray *untried = own_path->untried;
    guint most = own_path->routes_given ? untried->len : own_path->manager->config->node.paths;
    guint count = 0;

    while (count < MIN(most, untried->len) &&
           (((struct path_choice *)untried->pdata[count])->rank ||
            !((struct path_choice *)untried->pdata[0])->rank))
        count++;
    if (!count || own_path->tries++ == TRIES) {
        alarm_set(&own_path->retransmitter.alarm, &own_path->manager->timers, 0, give_up, own_path);
        return;
    }
    if (own_path->tries > 1)
        rename_session(own_path);
    begin_round(own_path);
    for (guint i = 0; i < count; i++)
        add_invite(own_path, untried->pdata[i], count);
    g_ptr_array_remove_range(untried, 0, count);
}

static void renew(struct own_path *own_path, struct rates rates)
{
    own_path->asked = own_path->demand;
    own_path->asked.rates = rates;
    begin_round(own_path);
    add_invite(own_path, &(struct path_choice){own_path->path, BEST_RANK}, 1);
}

static void refresh(void *argument)
{
    struct own_path *own_path = argument;

    if (own_path->manager->timers.now < own_path->good_until) {
        renew(own_path, own_path->demand.rates);
        return;
    }
    lose(own_path, 408, "The path has not answered for as long as a reservation lasts");
    send_bye(own_path, (struct listener){0});
}

static void on_round_failed(struct own_path *own_path)
{
    struct manager *manager = own_path->manager;
    uint64_t left = own_path->good_until - MIN(manager->timers.now, own_path->good_until);
    bool was_resize = own_path->answered.told;

    own_path->pending = 0;
    if (!own_path->path) {
        try_paths(own_path);
        return;
    }
    /* A node whose control process has restarted takes a resize for a new path. */
    if (own_path->status == verdicts[VERDICT_HOP_FULL].status)
        own_path->status = verdicts[VERDICT_CANNOT_RESIZE].status;
    /* After silence, some nodes may have the new size. A refresh brings them back to the old. */
    alarm_set(&own_path->retransmitter.alarm, &manager->timers,
              was_resize && own_path->status == 408 ? 0 : MAX(left / 4, T1_MS), refresh, own_path);
    listener_tell(&own_path->answered, &(struct outcome){own_path->call_id, own_path->status,
                                                         own_path->reason, own_path->path});
}

static void on_repeat(void *argument)
{
    struct own_path *own_path = argument;
    struct manager *manager = own_path->manager;

    if (!retransmitter_go_on(&own_path->retransmitter, manager, manager->config->node.hold)) {
        note_failure(own_path, 408, "No answer came in time");
        on_round_failed(own_path);
        return;
    }
    for (guint i = 0; i < own_path->invites->len; i++)
        if (own_path->invites->pdata[i])
            manager_inject(manager, text_of(own_path->invites->pdata[i]));
}

static bool has_room_at_the_edge(const struct manager *manager, uint32_t rate)
{
    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (tunnel_is_usable(manager, tunnel) && tunnel->config->capacity >= rate)
            return true;
    }
    return false;
}

void origin_reserve(struct manager *manager, const struct order *order)
{
    struct own_path *own_path = g_new(struct own_path, 1);
    uint32_t rate = order->demand.rates.rate;

    *own_path = (struct own_path){
        .manager = manager,
        .to = g_strdup(order->to),
        .demand = order->demand,
        .asked = order->demand,
        .answered = order->answered,
        .lost = order->lost,
        .untried = order->routes ? paths_given(manager, order->routes, order->to, rate)
                                 : paths_find(manager, order->to, rate),
        .routes_given = order->routes,
        .invites = g_ptr_array_new_with_free_func((GDestroyNotify)text_free)};
    note_failure(own_path, 801,
                 has_room_at_the_edge(manager, rate)
                     ? "The adverts show no path to there"
                     : "No tunnel of this node is up and that large");
    rename_session(own_path);
    try_paths(own_path);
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
    renew(own_path, rates);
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

void origin_release_all(struct manager *manager)
{
    g_autoptr(GList) own_paths = g_hash_table_get_values(manager->own_paths);

    for (const GList *link = own_paths; link; link = link->next)
        if (((struct own_path *)link->data)->path)
            send_bye(link->data, (struct listener){0});
    timers_run(&manager->timers, manager->timers.now);
}

void origin_on_bye(struct manager *manager, const char *call_id)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, call_id);

    if (!own_path || !own_path->path)
        return;
    lose(own_path, 487, "The far end has released it");
    g_hash_table_remove(manager->own_paths, call_id);
}

/* From the node's own header in the 200; else from `peers`. NULL if it is unknown. */
static char *router_of(const struct manager *manager, const struct sip_msg *ok, const char *name)
{
    const struct peer *peer = peers_find(manager, name);
    struct ip_addr addr;
    char text[IP_TEXT_SIZE];

    for (struct sip_field field = {0}; sip_next_field(ok, &field);) {
        struct str address = sip_field_value(ok, field);
        g_autofree char *named = name_read(str_cut(&address, ' '));
        if (str_eq_nocase(sip_field_name(ok, field), STR(ROUTER_HEADER)) &&
            name_equal(named, name) && ip_parse(address, &addr))
            return text_dup(ip_format(&addr, text));
    }
    if (peer && peer->router)
        return g_strdup(peer->router);
    return peer && peer->flow.port ? text_dup(ip_format(&peer->flow.remote, text)) : NULL;
}

static void on_accepted(struct own_path *own_path, const struct qos_msg *ok, GPtrArray *path)
{
    struct manager *manager = own_path->manager;
    uint32_t own = MIN(manager->config->node.session, manager->config->timers.longest_call);
    uint64_t lifetime = seconds_ms(sip_tighter(own, session_expires(&ok->msg)));
    g_autoptr(GPtrArray) routers = names_new();

    if (!own_path->path) {
        own_path->path = g_ptr_array_ref(path);
        own_path->to_tag = text_dup(ok->msg.to.tag);
        g_ptr_array_set_size(own_path->untried, 0);
    }
    own_path->demand = own_path->asked;
    own_path->pending = 0;
    own_path->good_until = own_path->retransmitter.began + lifetime;
    g_ptr_array_set_size(own_path->invites, 0);
    alarm_set(&own_path->retransmitter.alarm, &manager->timers, lifetime / 2, refresh, own_path);
    for (guint i = 0; i < own_path->path->len; i++)
        g_ptr_array_add(routers, router_of(manager, &ok->msg, own_path->path->pdata[i]));
    listener_tell(&own_path->answered,
                  &(struct outcome){own_path->call_id, 200, "OK", own_path->path, routers});
}

static void on_success(struct manager *manager, struct own_path *own_path, const struct qos_msg *ok)
{
    g_autoptr(GPtrArray) path = names_reversed(ok->route, manager->name, ok->to);
    g_autofree char *tag = text_dup(ok->msg.to.tag);
    struct draft draft = {"ACK", ok->call_id, manager->name, ok->to, tag, ok->msg.cseq, path};
    g_autoptr(GString) ack = qos_msg_begin(&draft);

    append_body(ack, NULL, STR_NONE);
    manager_inject(manager, text_of(ack));
    if (own_path && own_path->pending && ok->msg.cseq == own_path->cseq) {
        on_accepted(own_path, ok, path);
    } else if ((!own_path || !own_path->path) &&
               !g_hash_table_contains(manager->byes, ok->call_id)) {
        /* It is for a try that was given up. */
        draft.method = "BYE";
        draft.cseq++;
        bye_begin(manager, &draft, (struct listener){0});
    }
}

void origin_on_answer(struct manager *manager, const struct qos_msg *response)
{
    struct own_path *own_path = g_hash_table_lookup(manager->own_paths, response->call_id);
    const struct sip_msg *msg = &response->msg;
    guint index = str_leading_u32(msg->to.tag, 1) - 1;

    if (msg->status / 100 == 2)
        on_success(manager, own_path, response);
    if (msg->status < 300 || !own_path || !own_path->pending || msg->cseq != own_path->cseq ||
        index >= own_path->invites->len || !own_path->invites->pdata[index])
        return;
    g_clear_pointer((GString **)&own_path->invites->pdata[index], text_free);
    struct str warning = sip_value(msg, SIP_H_WARNING);
    str_cut(&warning, '"');
    g_autofree char *reason =
        text_printable(warning.len ? str_cut(&warning, '"') : str_of(sip_reason(msg->status)));
    note_failure(own_path, msg->status, reason);
    if (--own_path->pending == 0)
        on_round_failed(own_path);
}
