#include "control/admission/management/bye.h"

#include "control/admission/management/retransmitter.h"
#include "control/admission/management/saved_path.h"
#include "dataplane/sip/reply.h"

struct bye {
    struct manager *manager;
    char *call_id;
    GString *request;
    GPtrArray *path;
    struct listener listener;
    struct retransmitter retransmitter;
};

void listener_tell(struct listener *listener, const struct outcome *outcome)
{
    struct listener once = *listener;

    *listener = (struct listener){0};
    if (once.told)
        once.told(once.argument, outcome);
}

static void tell(struct bye *bye, unsigned status)
{
    const char *reason = status == 408 ? "The BYE has not been answered, and is still being sent"
                                       : sip_reason(status);
    listener_tell(&bye->listener, &(struct outcome){bye->call_id, status, reason, bye->path});
}

void bye_free(void *argument)
{
    struct bye *bye = argument;

    tell(bye, 408);
    alarm_stop(&bye->retransmitter.alarm);
    g_ptr_array_unref(bye->path);
    text_free(bye->request);
    g_free(bye->call_id);
    g_free(bye);
}

static void end(struct bye *bye)
{
    saved_path_drop(bye->manager, bye->call_id);
    g_hash_table_remove(bye->manager->byes, bye->call_id);
}

static void repeat(void *argument)
{
    struct bye *bye = argument;
    struct manager *manager = bye->manager;

    if (manager->timers.now - bye->retransmitter.began >= seconds_ms(manager->config->node.hold))
        tell(bye, 408);
    if (retransmitter_go_on(&bye->retransmitter, manager, manager->config->timers.transaction))
        manager_inject(manager, text_of(bye->request));
    else
        end(bye);
}

void bye_begin(struct manager *manager, const struct draft *request, const struct demand *demand,
               struct listener listener)
{
    struct bye *bye = g_new(struct bye, 1);

    *bye = (struct bye){manager, g_strdup(request->call_id), qos_msg_begin(request),
                        names_copy(request->route), listener};
    /* draft-gibson §4.2.2 */
    append_sdp(bye->request, manager, demand);
    saved_path_keep(manager, bye->call_id, text_of(bye->request),
                    seconds_ms(manager->config->node.session));
    g_hash_table_replace(manager->byes, bye->call_id, bye);
    manager_inject(manager, text_of(bye->request));
    retransmitter_start(&bye->retransmitter, manager, repeat, bye);
}

void bye_on_answer(struct manager *manager, const struct qos_msg *response)
{
    struct bye *bye = g_hash_table_lookup(manager->byes, response->call_id);

    /* A node that says 503 has not released anything, and may be able to soon. */
    if (!bye || response->msg.status < 200 || response->msg.status == 503)
        return;
    tell(bye, response->msg.status);
    end(bye);
}
