#include "control/admission/management/saved_path.h"

#include "control/admission/management/call_paths.h"
#include "control/admission/management/own_path.h"
#include "control/admission/management/terminal.h"
#include "control/admission/management/transit.h"

/* The nodes may have seen later INVITEs than were stored, and refuse a CSeq that is not above. */
#define CSEQ_LEAP 100

void saved_path_keep(struct manager *manager, const char *call_id, struct str request,
                     uint64_t lifetime)
{
    manager->ops->save(manager->host, &(struct saved_path){call_id, "", request, lifetime});
}

void saved_path_drop(struct manager *manager, const char *call_id)
{
    saved_path_keep(manager, call_id, STR_NONE, 0);
}

void saved_path_keep_own(const struct own_path *own_path)
{
    struct manager *manager = own_path->manager;
    struct demand demand = own_path->demand;
    g_autoptr(GString) invite =
        qos_msg_begin(&(struct draft){"INVITE", own_path->call_id, manager->name, own_path->to,
                                      own_path->to_tag, own_path->cseq, own_path->path});

    for (guint i = 0; i < own_path->path->len; i++)
        if (own_path->routers->pdata[i])
            g_string_append_printf(invite, ROUTER_HEADER ": sip:%s %s\r\n",
                                   name_at(own_path->path, (int)i),
                                   name_at(own_path->routers, (int)i));
    append_sdp(invite, manager, &demand);
    manager->ops->save(manager->host,
                       &(struct saved_path){own_path->call_id,
                                            own_path->owner ? own_path->owner : "", text_of(invite),
                                            own_path->good_until -
                                                MIN(manager->timers.now, own_path->good_until)});
}

void saved_path_keep_want(struct manager *manager, const char *key, const char *owner,
                          const char *to)
{
    static const GPtrArray no_route;
    g_autoptr(GString) invite =
        qos_msg_begin(&(struct draft){"INVITE", key, manager->name, to, NULL, 1, &no_route});

    append_body(invite, NULL, STR_NONE);
    manager->ops->save(manager->host,
                       &(struct saved_path){key, owner, text_of(invite),
                                            seconds_ms(manager->config->timers.longest_call)});
}

static struct own_path *restore_own(struct manager *manager, const struct qos_msg *invite,
                                    const struct demand *demand, const struct saved_path *saved)
{
    struct own_path *own_path =
        own_path_new(manager, invite->to, demand, *saved->owner ? saved->owner : NULL);

    own_path_name(own_path, g_strdup(invite->call_id));
    own_path->cseq = invite->msg.cseq + CSEQ_LEAP;
    own_path->retransmitter.began = manager->timers.now;
    own_path_establish(own_path, invite->route, &invite->msg, saved->lifetime);
    return !own_path->owner || call_paths_adopt(own_path) ? NULL : own_path;
}

static void resume_bye(struct manager *manager, const struct qos_msg *bye,
                       const struct demand *demand)
{
    g_autofree char *tag = text_dup(bye->msg.to.tag);

    bye_begin(
        manager,
        &(struct draft){"BYE", bye->call_id, bye->from, bye->to, tag, bye->msg.cseq, bye->route},
        demand->stated ? demand : NULL, (struct listener){0});
}

struct own_path *saved_path_restore(struct manager *manager, const struct saved_path *saved)
{
    const char *cause = NULL;
    struct demand demand;

    if (g_hash_table_contains(manager->own_paths, saved->call_id) ||
        g_hash_table_contains(manager->arrivals, saved->call_id) ||
        g_hash_table_contains(manager->byes, saved->call_id))
        return NULL;
    g_autoptr(qos_msg_t) request = qos_msg_new(&(struct sip_flow){0}, saved->request, &cause);
    bool is_sound = saved->lifetime && !cause && strcmp(request->call_id, saved->call_id) == 0 &&
                    !demand_read(&request->msg, &manager->config->default_rates, &demand);
    bool is_ours = is_sound && name_equal(request->from, manager->name);

    if (is_ours && request->msg.method == SIP_BYE)
        resume_bye(manager, request, &demand);
    else if (is_ours && !request->route->len)
        call_paths_resume(manager, saved->owner, request->to);
    else if (is_ours)
        return restore_own(manager, request, &demand, saved);
    else if (is_sound && name_equal(request->to, manager->name))
        terminal_restore(manager, request, saved->lifetime);
    else
        saved_path_drop(manager, saved->call_id);
    return NULL;
}
