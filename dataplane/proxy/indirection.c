#include "dataplane/proxy/indirection.h"

#include "dataplane/proxy/ids.h"
#include "dataplane/sip/mime.h"

#define GONE_DIALOG_SECONDS 86400

enum fact {
    FACT_TAKEN = 1, /* of a transaction */
    FACT_SENT,      /* of a branch */
    FACT_REFUSES,   /* of a target */
    FACT_GONE,      /* of a dialog, as is the next */
    FACT_REVIVED,
};

static void note(const struct proxy *proxy, uint64_t key, enum fact fact, uint32_t seconds)
{
    cache_set(&proxy->tables->indirections, key, fact, ticks_after(proxy->now, seconds));
}

static bool knows(const struct proxy *proxy, uint64_t key, enum fact fact)
{
    return cache_get(&proxy->tables->indirections, key, proxy->now) == fact;
}

static uint64_t key_of_branch(const struct job *job, uint64_t target)
{
    return job->ids.from ^ target << 16 ^ job->ids.attempt;
}

/* The same in both directions. */
static uint64_t key_of_dialog(const struct job *job)
{
    return job->ids.from + job->ids.to;
}

enum api_accept accept_of(const struct sip_msg *msg)
{
    if (!sip_has(msg, SIP_H_ACCEPT))
        return API_ACCEPT_UNSTATED;
    return sip_lists(msg, SIP_H_ACCEPT, STR(MIME_EXTERNAL_BODY)) ? API_ACCEPT_EXTERNAL_BODY
                                                                 : API_ACCEPT_OTHERS;
}

bool indirection_is_welcome(const struct proxy *proxy, const struct target *target)
{
    return target->fetches == API_ACCEPT_EXTERNAL_BODY &&
           !knows(proxy, target->identity, FACT_REFUSES);
}

static bool gets_202(const struct sip_msg *request)
{
    return request->method == SIP_MESSAGE || request->method == SIP_NOTIFY;
}

void indirection_note_taken(const struct proxy *proxy, const struct job *job)
{
    if (gets_202(&job->msg) && !came_on_stream(job))
        note(proxy, transaction_key(&proxy->tables->keys, job), FACT_TAKEN,
             proxy->policy->config->transaction_timeout);
}

bool indirection_find_taken(const struct proxy *proxy, const struct job *job)
{
    return gets_202(&job->msg) && !job->msg.fault && submit_of(job)->op == API_OP_ARRIVAL &&
           knows(proxy, transaction_key(&proxy->tables->keys, job), FACT_TAKEN);
}

void indirection_note_sent(const struct proxy *proxy, const struct job *job)
{
    note(proxy, key_of_branch(job, job->target.identity), FACT_SENT,
         proxy->policy->config->transaction_timeout);
}

void indirection_learn(const struct proxy *proxy, const struct job *job, uint64_t target)
{
    const struct sip_msg *response = &job->msg;

    if (!knows(proxy, key_of_branch(job, target), FACT_SENT))
        return;
    /* RFC 4483 §5.3: with that type in Accept, it is only the content's own that is refused. */
    if (response->status == 415 && accept_of(response) != API_ACCEPT_EXTERNAL_BODY)
        note(proxy, target, FACT_REFUSES, proxy->policy->config->learned_lifetime);
    /* The notifier had a 202, so it can be told only in answer to its next one. */
    if (response->status == 481 && response->method == SIP_NOTIFY)
        note(proxy, key_of_dialog(job), FACT_GONE, GONE_DIALOG_SECONDS);
}

bool indirection_finds_dialog_gone(const struct proxy *proxy, const struct job *job)
{
    if (!knows(proxy, key_of_dialog(job), FACT_GONE))
        return false;
    if (job->msg.method == SIP_NOTIFY)
        return true;
    /* RFC 5057 §5.1: a 481 ends one subscription, and the dialog may get another. */
    note(proxy, key_of_dialog(job), FACT_REVIVED, 1);
    return false;
}
