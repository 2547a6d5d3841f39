#include "dataplane/proxy/source_filter.h"

/* A call brings about this many messages for each that starts one, retransmissions included. */
#define OTHERS_PER_NEW_REQUEST 10
/* A source that has been told this often in a second to back off is not listening. */
#define MOST_OVERLOAD_REPLIES 1000

/* On an interface that it shares with phones, the rate is meant for those. */
static bool is_spared(const struct proxy *proxy, const struct job *job)
{
    return job->trust.trunk && !proxy_interface(proxy, job->source.interface)->trusted;
}

enum verdict source_filter_message(const struct proxy *proxy, const struct job *job)
{
    const struct sip_flow *source = &job->source;
    struct tables *tables = proxy->tables;

    if ((submit_of(job)->op != API_OP_ARRIVAL && !submit_of(job)->dry_run) ||
        job_has(job, API_AGAIN))
        return VERDICT_NONE;
    if (!policy_allows(proxy->policy, source->interface, &source->remote))
        return VERDICT_DENIED;
    /* Nobody would send it again, and each request has only a few. */
    if (job_has(job, API_AWAITED) || submit_of(job)->dry_run)
        return VERDICT_NONE;

    /* A source that starts too much can still end what it has. */
    uint32_t rate =
        is_spared(proxy, job) ? 0 : proxy_interface(proxy, source->interface)->source_rate;
    bool is_new = !job->msg.fault && job->msg.is_request && !is_ack_or_cancel(&job->msg) &&
                  (job->verdict || !job->target.in_dialog);
    if (rate && !rates_take(&tables->rates, &tables->keys, source,
                            is_new ? RATE_NEW_REQUESTS : RATE_OTHER_MESSAGES,
                            is_new ? rate : rate * OTHERS_PER_NEW_REQUEST, proxy->now))
        return VERDICT_SOURCE_OVER_RATE;
    return VERDICT_NONE;
}

bool source_filter_reply(const struct proxy *proxy, const struct sip_flow *to, enum verdict verdict)
{
    struct tables *tables = proxy->tables;
    uint32_t rate = proxy->policy->config->reply_rate;
    /* These have their own allowance, or they would crowd out the answers to what was admitted. */
    bool overload = verdict == VERDICT_CONTROL_BUSY || verdict == VERDICT_SOURCE_OVER_RATE;

    /* Only over UDP can a request claim to come from somebody else. */
    return to->transport != SIP_UDP || trust_of(proxy, to).trusted ||
           rates_take(&tables->rates, &tables->keys, to,
                      overload ? RATE_OVERLOAD_REPLIES : RATE_REPLIES,
                      overload ? min_u32(rate, MOST_OVERLOAD_REPLIES) : rate, proxy->now);
}
