#include "dataplane/proxy/management.h"

static bool is_dialect(const struct sip_msg *msg)
{
    if (msg->fault == SIP_FAULT_NOT_SIP)
        return false;
    if (has_dialect_version(msg))
        return true;
    if (!msg->is_request)
        return str_starts(msg->via.branch, STR(DIALECT_BRANCH));
    /* Any proxy would pass on an advert in SIP/2.0, from anyone. So it must come direct. */
    return is_advert(msg) && !sip_second_via(msg).len;
}

bool management_takes(const struct proxy *proxy, const struct job *job, struct action *action)
{
    if (!proxy->policy->config->is_manager || submit_of(job)->op != API_OP_ARRIVAL ||
        !from_trusted(job) || !is_dialect(&job->msg))
        return false;
    action->kind = ACTION_DIVERT;
    action->verdict = VERDICT_TO_MANAGER;
    return true;
}
