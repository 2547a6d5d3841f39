#include "dataplane/proxy/rewrite.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/dial_plan.h"
#include "dataplane/proxy/identity.h"
#include "dataplane/proxy/outside_css.h"
#include "dataplane/proxy/own_credentials.h"
#include "dataplane/proxy/own_name.h"
#include "dataplane/proxy/record_route.h"
#include "dataplane/proxy/registration.h"
#include "dataplane/sip/trace.h"

#define LONGEST_VIA (sizeof("Via: SIP/2.0/UDP ;branch=\r\n") + LONGEST_OWN_NAME + BRANCH_TEXT_SIZE)

static bool hides_vias(const struct job *job)
{
    return submit_of(job)->op == API_OP_BRANCH && job->target.hides_vias;
}

static void put_via(struct writer *out, const struct proxy *proxy, const struct job *job,
                    const struct action *action, const struct sip_flow *back)
{
    const struct target *target = &job->target;
    const struct sip_flow *to = &action->flow;
    struct branch branch = {
        .kept = submit_of(job)->op == API_OP_BRANCH,
        .originated = job_has(job, API_ORIGINATE) || hides_vias(job),
        .by_contact = target->in_dialog && target->token.flags & TOKEN_CONTACT,
        .transport = job->source.transport,
        .local = local_end(proxy, back, action)->id,
        .attempt = job->ids.attempt,
        /* A limit holds for one transport, and a remedy may have changed that. */
        .target = target->identity ^ (to->transport != target->flow.transport),
    };

    if (unlikely(job->msg.method == SIP_REGISTER)) {
        uint64_t described = branch.target;
        branch.registers = registration_describe(proxy, job, action, &described);
        branch.target = described;
    }
    struct writer pen = pen_begin(out, LONGEST_VIA);
    put(&pen, STR("Via: SIP/2.0/"));
    put(&pen, sip_transport_name(to->transport));
    put_char(&pen, ' ');
    put_own_name(&pen, proxy, our_end_toward(proxy, to, action));
    put(&pen, STR(";branch="));
    branch_put(&pen, &proxy->tables->keys, &branch, job, back);
    put(&pen, STR("\r\n"));
    pen_end(out, pen);
}

/* RFC 3327 §5.1 has a registrar refuse a Path that the phone does not support, and few do. */
static void put_path(struct writer *out, const struct proxy *proxy, const struct job *job,
                     const struct action *action, const struct sip_flow *back)
{
    put(out, STR("Path: "));
    path_put(out, proxy, action,
             (struct token){.flow = *back,
                            .flags = is_server(trust_of(proxy, back)) ? TOKEN_TRUSTED : 0,
                            .user = registration_user(proxy, job)});
    put(out, STR("\r\n"));
    if (!sip_lists(&job->msg, SIP_H_SUPPORTED, STR("path")))
        put(out, STR("Supported: path\r\n"));
}

static void add_own_headers(const struct proxy *proxy, const struct job *job, struct action *action)
{
    const struct sip_msg *msg = &job->msg;
    struct sip_flow back = sip_via_return_flow(&msg->via, &job->source);
    bool records =
        is_record_routed(msg) && (likely(!(job->target.for_css | job->target.from_css)) ||
                                  outside_css_needs_record_route(proxy, job, action));
    struct writer *out =
        sip_splice_write(&action->payload, (struct str){msg->text.p + msg->headers_start, 0});

    if (records)
        record_route_put(out, proxy, job, action, &back);
    else if (unlikely(msg->method == SIP_REGISTER))
        put_path(out, proxy, job, action, &back);
    if (unlikely(msg->max_forwards < 0))
        put(out, STR("Max-Forwards: 70\r\n"));
    put_via(out, proxy, job, action, &back);
    sip_splice_commit(&action->payload);
    if (unlikely(sip_has(msg, SIP_H_RECORD_ROUTE)) && records)
        record_route_settle(proxy, job, action);
}

static void insert_route(struct sip_splice *splice, const char *at, struct str open,
                         struct str value, struct str close)
{
    sip_splice_insert(splice, at, open);
    sip_splice_insert(splice, at, value);
    sip_splice_insert(splice, at, close);
}

static void edit_routes(const struct proxy *proxy, const struct job *job, struct action *action)
{
    const struct sip_msg *msg = &job->msg;
    const struct route_edits *edits = &job->target.edits;
    struct sip_splice *splice = &action->payload;
    bool path_waits = unlikely(job_has(job, API_VIA_CSS)) && outside_css_route(proxy, job, action);

    if (unlikely(job->target.path.len) && !path_waits)
        insert_route(splice, msg->text.p + msg->headers_start, STR("Route: "), job->target.path,
                     STR("\r\n"));
    for (unsigned i = 0; i < edits->pops; i++)
        sip_splice_replace(splice,
                           sip_values_before(msg, edits->popped[i].field, edits->popped[i].rest),
                           STR_NONE);
    if (unlikely(edits->cut_last.len))
        sip_splice_replace(splice, edits->cut_last, STR_NONE);
    if (unlikely(edits->pushed_last.len))
        insert_route(splice, msg->text.p + msg->headers_end, STR("Route: <"), edits->pushed_last,
                     STR(">\r\n"));
}

static void remove_trace_tag(const struct sip_msg *msg, struct sip_splice *splice)
{
    struct str cuts[TRACE_MOST_TAGS];

    for (unsigned count = sip_trace_cuts(msg, cuts); count--;)
        sip_splice_replace(splice, cuts[count], STR_NONE);
}

/* They would let the next hop guess at the password. */
static void remove_credentials(const struct proxy *proxy, const struct sip_msg *msg,
                               struct sip_splice *splice)
{
    struct str lines[MOST_OWN_CREDENTIALS];

    for (unsigned count = own_credentials_find(proxy, msg, lines); count--;)
        sip_splice_replace(splice, lines[count], STR_NONE);
}

static void count_hop(const struct sip_msg *msg, struct sip_splice *splice)
{
    struct writer *out =
        sip_splice_write(splice, sip_field_value(msg, msg->first[SIP_H_MAX_FORWARDS]));
    uint8_t hops = (uint8_t)(msg->max_forwards - 1);

    if (likely(hops >= 10 && hops < 100))
        put(out, (struct str){
                     (const char *)&(uint16_t){htole16(0x3030 | hops % 10 << 8 | hops / 10)}, 2});
    else
        put_u32(out, hops);
    sip_splice_commit(splice);
}

void rewrite_for_stream(const struct sip_msg *msg, struct action *action)
{
    if (likely(action->flow.transport == SIP_UDP || sip_has(msg, SIP_H_CONTENT_LENGTH)))
        return;
    put_number_header(
        sip_splice_write(&action->payload, (struct str){msg->text.p + msg->headers_end, 0}),
        STR("Content-Length: "), (uint32_t)msg->body.len);
    sip_splice_commit(&action->payload);
}

void rewrite_request(const struct proxy *proxy, const struct job *job, struct action *action)
{
    const struct sip_msg *msg = &job->msg;
    struct sip_splice *splice = &action->payload;

    sip_splice_init_padded(splice, msg->text, msg->recognised);
    if (unlikely(job->target.edit))
        dial_plan_rewrite(job, splice);
    else if (job->target.request_uri.p != msg->uri.text.p)
        sip_splice_replace(splice, msg->uri.text, job->target.request_uri);
    add_own_headers(proxy, job, action);
    if (unlikely(job_has(job, API_ORIGINATE)))
        sip_splice_replace(splice, sip_field_line(msg, msg->first[SIP_H_VIA]), STR_NONE);
    else if (unlikely(hides_vias(job)))
        outside_css_hide_vias(msg, splice);
    else
        sip_via_stamp(&msg->via, &job->source, splice);
    if (likely(msg->max_forwards > 0))
        count_hop(msg, splice);
    edit_routes(proxy, job, action);
    if (unlikely(has_credentials(msg)))
        remove_credentials(proxy, msg, splice);
    if (unlikely(proxy->policy->config->asserts_identity) && has_identity(msg))
        identity_screen(proxy, job, job_has(job, API_VIA_CSS) ? &job->target.flow : &action->flow,
                        splice);
    if (unlikely(job->trace == TRACE_DENIED))
        remove_trace_tag(msg, splice);
    rewrite_for_stream(msg, action);
}
