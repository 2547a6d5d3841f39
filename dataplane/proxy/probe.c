#include "dataplane/proxy/probe.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/proxy/own_name.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/uri_compare.h"

#define PROBE_BRANCH SIP_COOKIE ".probe."

static void put_probe_branch(struct writer *out, const struct keys *keys, struct str call_id)
{
    uint64_t code = htole64(hash_code(keys->branch, call_id.p, call_id.len));

    put(out, STR(PROBE_BRANCH));
    put_base64(out, &code, sizeof(code));
}

/* Some carriers know a peer by the name in its Contact. */
static void put_probe(struct writer *out, const struct proxy *proxy, struct our_end end,
                      struct str uri, struct str call_id)
{
    static const char *const params[] = {"", ";transport=tcp", ";transport=tls"};

    put(out, STR("OPTIONS "));
    put(out, uri);
    put(out, STR(" SIP/2.0\r\nVia: SIP/2.0/"));
    put(out, sip_transport_name(end.transport));
    put_char(out, ' ');
    put_own_name(out, proxy, end);
    put(out, STR(";rport;branch="));
    put_probe_branch(out, &proxy->tables->keys, call_id);
    put(out, STR("\r\nMax-Forwards: 70\r\nFrom: <sip:sipweir@"));
    put_own_name(out, proxy, end);
    put(out, STR(">;tag="));
    put(out, call_id);
    put(out, STR("\r\nTo: <"));
    put(out, sip_before_params(uri));
    put(out, STR(">\r\nCall-ID: "));
    put(out, call_id);
    put(out, STR("\r\nCSeq: 1 OPTIONS\r\nContact: <sip:sipweir@"));
    put_own_name(out, proxy, end);
    put(out, str_of(params[end.transport]));
    put(out, STR(">\r\nContent-Length: 0\r\n\r\n"));
}

void probe_make(struct proxy *proxy, struct job *job, struct str uri, struct action *action)
{
    struct writer out = writer_on(proxy->scratch[1], sizeof(proxy->scratch[1]));
    char buffer[32];
    struct writer call_id = writer_on(buffer, sizeof(buffer));

    memset(action, 0, offsetof(struct action, payload));
    *job = (struct job){.submit = submit_of(job), .source = API_OPERATOR_FLOW};
    action->flow = submit_of(job)->flow;
    action->flags = submit_of(job)->flags & API_WILDCARD;
    if ((action->verdict = next_hop_path(proxy, action)))
        return;
    put_u32(&call_id, (uint32_t)submit_of(job)->cookie);
    put_char(&call_id, '-');
    put_u32(&call_id, proxy->now);
    put_probe(&out, proxy, our_end_toward(proxy, &action->flow, action), uri, written(&call_id));
    action->verdict = VERDICT_MALFORMED_DROPPED;
    if (!writer_ok(&out) || sip_parse(written(&out), &job->msg) != SIP_WELL_FORMED)
        return;
    ids_read(&job->ids, &proxy->tables->keys, &job->msg);
    job->target.next = &job->msg.uri;
    action->kind = ACTION_SEND;
    action->verdict = VERDICT_PROBED;
    sip_splice_init(&action->payload, written(&out));
}

bool probe_takes_answer(const struct proxy *proxy, const struct job *job, struct action *action)
{
    char buffer[sizeof(PROBE_BRANCH) + BASE64_SIZE(sizeof(uint64_t))];
    struct writer expected = writer_on(buffer, sizeof(buffer));

    if (action->verdict != VERDICT_BAD_BRANCH ||
        !str_starts(job->msg.via.branch, STR(PROBE_BRANCH)))
        return false;
    put_probe_branch(&expected, &proxy->tables->keys, job->msg.call_id);
    if (!str_eq(job->msg.via.branch, written(&expected)))
        return false;
    action->kind = ACTION_DIVERT;
    action->verdict = VERDICT_PROBE_ANSWERED;
    return true;
}
