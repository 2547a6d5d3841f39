#include "dataplane/worker/challenger.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/refuse.h"
#include "dataplane/worker/worker.h"

/* Control's serials start at 0. These keep far from those, also in their low bits. */
#define FIRST_SERIAL 0x80080000U
#define ROOM_FOR_THE_REST (PIPE_SIZE / 8)

/* Remembers it too. */
static bool was_seen(struct challenger *challenger, const struct api_attempt *attempt, ticks_t now)
{
    _Atomic uint64_t *place = &challenger->seen[attempt->phone % CHALLENGE_PLACES];
    uint64_t mark = (attempt->phone ^ attempt->call_id) >> 32;
    uint64_t before = atomic_load_explicit(place, memory_order_relaxed);

    atomic_store_explicit(place, mark << 32 | ticks_after(now, CHALLENGE_MEMORY),
                          memory_order_relaxed);
    return before >> 32 == mark && now < (ticks_t)before;
}

/* The To's domain; nothing if the registrar will refuse that. */
static struct str realm_of(const struct proxy *proxy, const struct sip_msg *msg, struct writer out)
{
    struct sip_uri to;

    if (!sip_parse_uri(msg->to.uri, &to) || !sip_uri_is_sip(&to) || !to.user.len ||
        !policy_host(proxy->policy, digest_host(&proxy->tables->keys, &to.host))->served)
        return STR_NONE;
    sip_put_canonical_host(&out, &to.host);
    return written(&out);
}

/* False if control is behind. A phone is not set to work on credentials that would be refused. */
static bool tell_control(struct worker *worker, const struct api_attempt *attempt, struct str user)
{
    struct slow_path *path = &worker->shared->slow_path;
    size_t size = sizeof(*attempt) + user.len;

    if (!slow_path_has_room(path, API_CLASS_REGISTER) ||
        !pipe_has_room(&worker->to_control, size, ROOM_FOR_THE_REST) ||
        !slow_path_take(path, API_CLASS_CHALLENGE, size))
        return false;
    struct api_attempt *told = pipe_begin(&worker->to_control, size);
    *told = *attempt;
    memcpy(told + 1, user.p, user.len);
    pipe_commit(&worker->to_control, API_CHALLENGED, size);
    worker->output.wake_service = true;
    return true;
}

/* Nothing if it does not fit. */
static struct str write_reply(struct worker *worker, const struct job *job, struct str realm)
{
    struct proxy *proxy = &worker->proxy;
    struct writer out = writer_on(proxy->scratch[0], sizeof(proxy->scratch[0]));
    uint32_t issued =
        atomic_fetch_add_explicit(&worker->shared->challenger.issued, 1, memory_order_relaxed);
    struct challenge challenge = {realm, FIRST_SERIAL + issued, proxy->now};
    char tag[OWN_TAG_SIZE];

    sip_reply_begin(&out, &job->msg, verdicts[VERDICT_CHALLENGED].status, &job->source,
                    own_tag(&proxy->tables->keys, job, tag));
    challenge_put(&out, &proxy->policy->config->digest, &challenge, &job->msg, &job->source.remote);
    sip_reply_end(&out);
    return written(&out);
}

void challenger_intercept(struct worker *worker, const struct job *job)
{
    struct proxy *proxy = &worker->proxy;
    const struct api_policy *policy = proxy->policy->config;
    const struct sip_msg *msg = &job->msg;
    struct action *action = &worker->action;
    char domain[SIP_MAX_HOST];

    if (!msg->is_request || policy->open_registrar || !policy->digest.has_keys)
        return;
    struct api_attempt attempt = challenge_attempt(&policy->digest, msg, &job->source);
    if (was_seen(&worker->shared->challenger, &attempt, proxy->now) ||
        sip_has(msg, SIP_H_AUTHORIZATION) || job->source.transport != SIP_UDP ||
        job->trace == TRACE_ASKED)
        return;
    struct str realm = realm_of(proxy, msg, writer_on(domain, sizeof(domain)));
    if (!realm.len)
        return;
    if (!tell_control(worker, &attempt, challenge_user(msg))) {
        proxy_refuse(proxy, job, action, VERDICT_CONTROL_BUSY);
        return;
    }
    struct str reply = write_reply(worker, job, realm);
    if (!reply.len)
        return;
    action->kind = ACTION_REPLY;
    action->verdict = VERDICT_CHALLENGED;
    action->status = verdicts[VERDICT_CHALLENGED].status;
    action->flow = sip_via_return_flow(&msg->via, &job->source);
    action->mtu = 0;
    sip_splice_init(&action->payload, reply);
}
