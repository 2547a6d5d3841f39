#include "control/admission/management/bye.h"

#include "control/admission/management/retransmitter.h"
#include "dataplane/sip/reply.h"

struct farewell {
    struct manager *manager;
    char *call_id;
    GString *bye;
    GPtrArray *path;
    struct listener listener;
    struct repeater repeater;
};

void listener_tell(struct listener *listener, const struct outcome *outcome)
{
    struct listener once = *listener;

    *listener = (struct listener){0};
    if (once.told)
        once.told(once.argument, outcome);
}

static void tell(struct farewell *farewell, unsigned status)
{
    const char *reason = status == 408 ? "The BYE has not been answered, and is still being sent"
                                       : sip_reason(status);
    listener_tell(&farewell->listener,
                  &(struct outcome){farewell->call_id, status, reason, farewell->path});
}

void farewell_free(void *argument)
{
    struct farewell *farewell = argument;

    tell(farewell, 408);
    alarm_stop(&farewell->repeater.alarm);
    g_ptr_array_unref(farewell->path);
    text_free(farewell->bye);
    g_free(farewell->call_id);
    g_free(farewell);
}

static void repeat(void *argument)
{
    struct farewell *farewell = argument;
    struct manager *manager = farewell->manager;

    if (manager->agenda.now - farewell->repeater.began >= seconds_ms(manager->config->node.hold))
        tell(farewell, 408);
    if (repeater_go_on(&farewell->repeater, manager, manager->config->timers.transaction))
        manager_inject(manager, text_of(farewell->bye));
    else
        g_hash_table_remove(manager->farewells, farewell->call_id);
}

void farewell_begin(struct manager *manager, const struct draft *bye, struct listener listener)
{
    struct farewell *farewell = g_new(struct farewell, 1);

    *farewell = (struct farewell){manager, g_strdup(bye->call_id), letter_begin(bye),
                                  names_copy(bye->route), listener};
    append_body(farewell->bye, NULL, STR_NONE);
    g_hash_table_replace(manager->farewells, farewell->call_id, farewell);
    manager_inject(manager, text_of(farewell->bye));
    repeater_start(&farewell->repeater, manager, repeat, farewell);
}

void farewell_on_answer(struct manager *manager, const struct letter *response)
{
    struct farewell *farewell = g_hash_table_lookup(manager->farewells, response->call_id);

    /* A node that says 503 has not released anything, and may be able to soon. */
    if (!farewell || response->msg.status < 200 || response->msg.status == 503)
        return;
    tell(farewell, response->msg.status);
    g_hash_table_remove(manager->farewells, response->call_id);
}
