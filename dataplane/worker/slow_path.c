#include "dataplane/worker/slow_path.h"

#define KIB(count) ((count) << 10)

/* Together they leave a worker's pipe room for the answers to what control asks. */
static const uint32_t windows[API_CLASS_COUNT] = {
    [API_CLASS_ESTABLISHED] = KIB(3072),  [API_CLASS_CANCEL] = KIB(512),
    [API_CLASS_CHALLENGE] = KIB(1024),    [API_CLASS_REGISTER] = KIB(3072),
    [API_CLASS_AUTHENTICATE] = KIB(1024), [API_CLASS_OVERSIZED] = KIB(1024),
    [API_CLASS_TRANSACTION] = KIB(1536),  [API_CLASS_RESOLVE] = KIB(512),
    [API_CLASS_MANAGE] = KIB(512),        [API_CLASS_REPLY] = KIB(1024),
};

enum api_class slow_path_class(const struct job *job, const struct action *action)
{
    const struct sip_msg *msg = &job->msg;

    if (action->kind == ACTION_REPLY)
        return API_CLASS_REPLY;
    if (action->kind == ACTION_SEND)
        return job->submit->op == API_OP_ARRIVAL ? API_CLASS_ESTABLISHED : API_CLASS_NONE;
    switch (action->verdict) {
    case VERDICT_TO_REGISTRAR:
        return msg->status || sip_has(msg, SIP_H_AUTHORIZATION) ? API_CLASS_REGISTER
                                                                : API_CLASS_CHALLENGE;
    case VERDICT_TO_AUTHENTICATOR:
        return API_CLASS_AUTHENTICATE;
    case VERDICT_TO_RESOLVER:
        return API_CLASS_RESOLVE;
    case VERDICT_TO_MANAGER:
        return API_CLASS_MANAGE;
    default:
        break;
    }
    /* Anybody can make these up: the response to a CANCEL has no branch that verifies. */
    if (is_ack_or_cancel(msg))
        return API_CLASS_CANCEL;
    if (!msg->is_request || job->target.in_dialog)
        return API_CLASS_ESTABLISHED;
    return action->verdict == VERDICT_TO_CSS || action->remedy ? API_CLASS_OVERSIZED
                                                               : API_CLASS_TRANSACTION;
}

bool slow_path_has_room(const struct slow_path *path, enum api_class class)
{
    return !slow_path_is_full(path, class) &&
           atomic_load_explicit(&path->in_transit[class], memory_order_relaxed) <
               windows[class] / 2;
}

bool slow_path_take(struct slow_path *path, enum api_class class, size_t size)
{
    if (slow_path_is_full(path, class) ||
        atomic_load_explicit(&path->in_transit[class], memory_order_relaxed) >= windows[class])
        return false;
    atomic_fetch_add_explicit(&path->in_transit[class], (uint32_t)size, memory_order_relaxed);
    return true;
}
