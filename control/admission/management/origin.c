#include "control/admission/management/origin.h"

#include "control/admission/management/paths.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/retransmitter.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/reply.h"
#include "dataplane/sip/size.h"

#define TRIES 2

struct session {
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
    struct repeater repeater;

    GPtrArray *path; /* NULL until there is one */
    char *to_tag;
    uint64_t good_until;
};

static const GPtrArray no_names;

void session_free(void *argument)
{
    struct session *session = argument;

    listener_tell(&session->answered,
                  &(struct outcome){session->call_id, 487, "The session has ended", &no_names});
    listener_tell(&session->lost, &(struct outcome){session->call_id});
    alarm_stop(&session->repeater.alarm);
    g_ptr_array_unref(session->untried);
    g_ptr_array_unref(session->invites);
    g_clear_pointer(&session->path, g_ptr_array_unref);
    g_free(session->to_tag);
    g_free(session->reason);
    g_free(session->call_id);
    g_free(session->to);
    g_free(session);
}

static void lose(struct session *session, unsigned status, const char *reason)
{
    listener_tell(&session->lost, &(struct outcome){session->call_id, status, reason, &no_names});
}

static void say_farewell(struct session *session, struct listener listener)
{
    struct manager *manager = session->manager;

    farewell_begin(manager,
                   &(struct draft){"BYE", session->call_id, manager->name, session->to,
                                   session->to_tag, session->cseq + 1, session->path},
                   listener);
    g_hash_table_remove(manager->sessions, session->call_id);
}

static void add_invite(struct session *session, const struct path_choice *choice, unsigned total)
{
    struct manager *manager = session->manager;
    struct demand demand = session->asked;
    g_autoptr(GString) sdp = g_string_new(NULL);

    demand.instance = session->invites->len + 1;
    demand.total = total;
    demand.rank = MAX(choice->rank, 1);
    g_autofree char *tag = g_strdup_printf("%u(%u)", demand.instance, total);
    GString *invite = letter_begin(&(struct draft){"INVITE", session->call_id, manager->name,
                                                   session->to, tag, session->cseq, choice->route});
    g_string_append_printf(invite, "No-Loop: noloop\r\nSession-Expires: %u\r\n",
                           manager->config->node.session);
    append_demand(sdp, &demand, name_domain(manager->name));
    append_body(invite, "application/sdp", text_of(sdp));
    g_ptr_array_add(session->invites, invite);
    session->pending++;
    manager_inject(manager, text_of(invite));
}

static void on_repeat(void *argument);

static void begin_round(struct session *session)
{
    session->cseq++;
    session->pending = 0;
    g_ptr_array_set_size(session->invites, 0);
    repeater_start(&session->repeater, session->manager, on_repeat, session);
}

static void note_failure(struct session *session, unsigned status, const char *reason)
{
    g_free(session->reason);
    session->status = status;
    session->reason = g_strdup(reason);
}

static void give_up(void *argument)
{
    struct session *session = argument;
    /* Only for one Route of the operator's does one hop's refusal say it all. */
    bool plain = session->routes_given && session->invites->len == 1;

    listener_tell(&session->answered,
                  &(struct outcome){session->call_id, plain ? session->status : 801,
                                    session->reason, &no_names});
    g_hash_table_remove(session->manager->sessions, session->call_id);
}

static void rename_session(struct session *session)
{
    struct manager *manager = session->manager;
    g_autofree char *unique = manager_unique(manager);

    if (session->call_id)
        g_hash_table_steal(manager->sessions, session->call_id);
    g_free(session->call_id);
    session->call_id = g_strdup_printf("%s@%s", unique, name_domain(manager->name));
    session->cseq = 0;
    g_hash_table_insert(manager->sessions, session->call_id, session);
}

/* Paths that the adverts call full wait until no other is left: the adverts may be stale. */
static void try_paths(struct session *session)
{
    GPtrArray *untried = session->untried;
    guint most = session->routes_given ? untried->len : session->manager->config->node.paths;
    guint count = 0;

    while (count < MIN(most, untried->len) &&
           (((struct path_choice *)untried->pdata[count])->rank ||
            !((struct path_choice *)untried->pdata[0])->rank))
        count++;
    if (!count || session->tries++ == TRIES) {
        alarm_set(&session->repeater.alarm, &session->manager->agenda, 0, give_up, session);
        return;
    }
    if (session->tries > 1)
        rename_session(session);
    begin_round(session);
    for (guint i = 0; i < count; i++)
        add_invite(session, untried->pdata[i], count);
    g_ptr_array_remove_range(untried, 0, count);
}

static void renew(struct session *session, struct rates rates)
{
    session->asked = session->demand;
    session->asked.rates = rates;
    begin_round(session);
    add_invite(session, &(struct path_choice){session->path, BEST_RANK}, 1);
}

static void refresh(void *argument)
{
    struct session *session = argument;

    if (session->manager->agenda.now < session->good_until) {
        renew(session, session->demand.rates);
        return;
    }
    lose(session, 408, "The path has not answered for as long as a reservation lasts");
    say_farewell(session, (struct listener){0});
}

static void on_round_failed(struct session *session)
{
    struct manager *manager = session->manager;
    uint64_t left = session->good_until - MIN(manager->agenda.now, session->good_until);
    bool was_resize = session->answered.told;

    session->pending = 0;
    if (!session->path) {
        try_paths(session);
        return;
    }
    /* A node whose control process has restarted takes a resize for a new path. */
    if (session->status == verdicts[VERDICT_HOP_FULL].status)
        session->status = verdicts[VERDICT_CANNOT_RESIZE].status;
    /* After silence, some nodes may have the new size. A refresh brings them back to the old. */
    alarm_set(&session->repeater.alarm, &manager->agenda,
              was_resize && session->status == 408 ? 0 : MAX(left / 4, T1_MS), refresh, session);
    listener_tell(&session->answered, &(struct outcome){session->call_id, session->status,
                                                        session->reason, session->path});
}

static void on_repeat(void *argument)
{
    struct session *session = argument;
    struct manager *manager = session->manager;

    if (!repeater_go_on(&session->repeater, manager, manager->config->node.hold)) {
        note_failure(session, 408, "No answer came in time");
        on_round_failed(session);
        return;
    }
    for (guint i = 0; i < session->invites->len; i++)
        if (session->invites->pdata[i])
            manager_inject(manager, text_of(session->invites->pdata[i]));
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
    struct session *session = g_new(struct session, 1);
    uint32_t rate = order->demand.rates.rate;

    *session = (struct session){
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
    note_failure(session, 801,
                 has_room_at_the_edge(manager, rate)
                     ? "The adverts show no path to there"
                     : "No tunnel of this node is up and that large");
    rename_session(session);
    try_paths(session);
}

const char *origin_resize(struct manager *manager, const char *call_id, struct rates rates,
                          struct listener answered)
{
    struct session *session = g_hash_table_lookup(manager->sessions, call_id);

    if (!session || !session->path)
        return "no reservation with that Call-ID was made at this node";
    if (session->answered.told)
        return "that reservation is being resized already";
    session->answered = answered;
    renew(session, rates);
    return NULL;
}

bool origin_release(struct manager *manager, const char *call_id, struct listener answered,
                    bool by_another)
{
    struct session *session = g_hash_table_lookup(manager->sessions, call_id);

    if (!session || !session->path)
        return false;
    if (by_another)
        lose(session, 487, "The operator has released it");
    say_farewell(session, answered);
    return true;
}

void origin_release_all(struct manager *manager)
{
    g_autoptr(GList) sessions = g_hash_table_get_values(manager->sessions);

    for (const GList *link = sessions; link; link = link->next)
        if (((struct session *)link->data)->path)
            say_farewell(link->data, (struct listener){0});
    agenda_run(&manager->agenda, manager->agenda.now);
}

void origin_on_bye(struct manager *manager, const char *call_id)
{
    struct session *session = g_hash_table_lookup(manager->sessions, call_id);

    if (!session || !session->path)
        return;
    lose(session, 487, "The far end has released it");
    g_hash_table_remove(manager->sessions, call_id);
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

static void on_accepted(struct session *session, const struct letter *ok, GPtrArray *path)
{
    struct manager *manager = session->manager;
    uint32_t own = MIN(manager->config->node.session, manager->config->timers.longest_call);
    uint64_t lifetime = seconds_ms(sip_tighter(own, session_expires(&ok->msg)));
    g_autoptr(GPtrArray) routers = names_new();

    if (!session->path) {
        session->path = g_ptr_array_ref(path);
        session->to_tag = text_dup(ok->msg.to.tag);
        g_ptr_array_set_size(session->untried, 0);
    }
    session->demand = session->asked;
    session->pending = 0;
    session->good_until = session->repeater.began + lifetime;
    g_ptr_array_set_size(session->invites, 0);
    alarm_set(&session->repeater.alarm, &manager->agenda, lifetime / 2, refresh, session);
    for (guint i = 0; i < session->path->len; i++)
        g_ptr_array_add(routers, router_of(manager, &ok->msg, session->path->pdata[i]));
    listener_tell(&session->answered,
                  &(struct outcome){session->call_id, 200, "OK", session->path, routers});
}

static void on_success(struct manager *manager, struct session *session, const struct letter *ok)
{
    g_autoptr(GPtrArray) path = names_reversed(ok->route, manager->name, ok->to);
    g_autofree char *tag = text_dup(ok->msg.to.tag);
    struct draft draft = {"ACK", ok->call_id, manager->name, ok->to, tag, ok->msg.cseq, path};

    letter_inject(manager, &draft);
    if (session && session->pending && ok->msg.cseq == session->cseq) {
        on_accepted(session, ok, path);
    } else if ((!session || !session->path) &&
               !g_hash_table_contains(manager->farewells, ok->call_id)) {
        /* It is for a try that was given up. */
        draft.method = "BYE";
        draft.cseq++;
        farewell_begin(manager, &draft, (struct listener){0});
    }
}

void origin_on_answer(struct manager *manager, const struct letter *response)
{
    struct session *session = g_hash_table_lookup(manager->sessions, response->call_id);
    const struct sip_msg *msg = &response->msg;
    guint index = str_leading_u32(msg->to.tag, 1) - 1;

    if (msg->status / 100 == 2)
        on_success(manager, session, response);
    if (msg->status < 300 || !session || !session->pending || msg->cseq != session->cseq ||
        index >= session->invites->len || !session->invites->pdata[index])
        return;
    g_clear_pointer((GString **)&session->invites->pdata[index], text_free);
    struct str warning = sip_value(msg, SIP_H_WARNING);
    str_cut(&warning, '"');
    g_autofree char *reason =
        text_printable(warning.len ? str_cut(&warning, '"') : str_of(sip_reason(msg->status)));
    note_failure(session, msg->status, reason);
    if (--session->pending == 0)
        on_round_failed(session);
}
