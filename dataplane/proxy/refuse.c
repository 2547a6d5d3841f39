#include "dataplane/proxy/refuse.h"

#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/indirection.h"
#include "dataplane/proxy/request.h"
#include "dataplane/proxy/why.h"

static unsigned status_of(const struct sip_msg *request, enum verdict verdict)
{
    if (verdict == VERDICT_MALFORMED)
        return sip_fault_status(request->fault);
    /* A 503 would have the sender try elsewhere, and a dialog cannot move. */
    if ((lacks_bandwidth(verdict) || verdict == VERDICT_CALLS_FULL) && request->to.tag.len)
        return 488;
    return verdicts[verdict].status;
}

static void put_unsupported(struct writer *out, const struct sip_msg *request)
{
    struct sip_values tags = sip_values_of(request, SIP_H_PROXY_REQUIRE);
    struct str separator = STR("Unsupported: ");

    for (struct str tag; sip_next_value(&tags, &tag);) {
        if (str_eq_nocase(tag, STR(CONGESTION_SAFE)))
            continue;
        put(out, separator);
        put(out, tag);
        separator = STR(", ");
    }
    put(out, STR("\r\n"));
}

static void put_explanation(struct writer *out, const struct sip_msg *request,
                            const struct action *action)
{
    if (action->verdict == VERDICT_TOO_LARGE) {
        sip_put_513_headers(out, &action->measure);
        return;
    }
    if (action->verdict == VERDICT_OPTIONS || action->verdict == VERDICT_NOT_ALLOWED)
        put(out, STR("Allow: OPTIONS, REGISTER\r\n"));
    if (action->verdict == VERDICT_BAD_EXTENSION)
        put_unsupported(out, request);

    if (action->verdict == VERDICT_OPTIONS)
        put(out, STR("Supported: path, " CONGESTION_SAFE "\r\n"));
    else if (action->verdict == VERDICT_MALFORMED)
        sip_put_warning(out, 399, str_of(sip_fault_text(request->fault)));
    else
        sip_put_warning(out, lacks_bandwidth(action->verdict) ? 370 : 399,
                        str_of(verdicts[action->verdict].meaning));
}

void proxy_refuse(struct proxy *proxy, const struct job *job, struct action *action,
                  enum verdict verdict)
{
    const struct keys *keys = &proxy->tables->keys;
    const struct sip_msg *msg = &job->msg;
    struct writer out = writer_on(proxy->scratch[0], sizeof(proxy->scratch[0]));
    char tag[OWN_TAG_SIZE];

    why_explain(proxy, job, action, verdict);
    action->kind = ACTION_DROP;
    action->verdict = verdict;
    if (!verdicts[verdict].status)
        return;
    if (!msg->is_request || msg->method == SIP_ACK || !msg->via.text.len) {
        if (verdict == VERDICT_MALFORMED)
            action->verdict = VERDICT_MALFORMED_DROPPED;
        return;
    }
    if (unlikely(indirection_was_taken(proxy, job))) {
        action->verdict = VERDICT_AWAITS_CONTROL;
        return;
    }
    action->status = (uint16_t)status_of(msg, verdict);
    if (msg->method == SIP_BYE && !msg->fault && verdict != VERDICT_FORBIDDEN &&
        verdict != VERDICT_BAD_EXTENSION)
        admit_undelivered_bye(proxy, job);
    sip_reply_begin(&out, msg, action->status, &job->source, own_tag(keys, job, tag));
    put_explanation(&out, msg, action);
    sip_reply_end(&out);
    if (!writer_ok(&out)) {
        action->verdict = VERDICT_MALFORMED_DROPPED;
        return;
    }
    action->kind = ACTION_REPLY;
    action->flow = sip_via_return_flow(&msg->via, &job->source);
    action->mtu = 0;
    sip_splice_init(&action->payload, written(&out));

    if (submit_of(job)->op != API_OP_BRANCH)
        proxy_expect_ack(proxy, job);
}

void proxy_expect_ack(struct proxy *proxy, const struct job *job)
{
    const struct keys *keys = &proxy->tables->keys;

    if (job->msg.method == SIP_INVITE && job->ids.to && !has_own_tag(keys, job))
        cache_set(&proxy->tables->refusals, transaction_key(keys, job) ^ job->ids.to, true,
                  ticks_after(proxy->now, proxy->policy->config->transaction_timeout));
}
