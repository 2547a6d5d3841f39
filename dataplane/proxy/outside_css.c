#include "dataplane/proxy/outside_css.h"

#include "dataplane/proxy/location.h"
#include "dataplane/proxy/record_route.h"

/* Of a CSS that writes two values, and of a proxy or two before it. */
#define MOST_FOREIGN_LINES 6

/* Inside a dialog, a phone may have moved away from where it is registered. */
static bool is_where_it_registered(const struct proxy *proxy, const struct job *job)
{
    const struct target *target = &job->target;
    const struct api_binding *binding =
        binding_of_device(bindings_in(job->user), target->device, proxy->now);

    return !binding || sip_same_peer(&binding->flow, &target->flow);
}

/* The identity of a route's hop is made from the number as dialled, which does not come back. */
static uint64_t user_or_identity(const struct job *job)
{
    const struct target *target = &job->target;

    if (target->route && !job->msg.to.tag.len)
        return target->edit ? target->identity : 0;
    return target->binding ? target->user : 0;
}

static struct token token_for(const struct proxy *proxy, const struct job *job)
{
    const struct target *target = &job->target;

    return (struct token){.flow = target->flow,
                          .flags = target->is_phone ? 0 : TOKEN_TRUSTED,
                          .device = is_where_it_registered(proxy, job) ? target->device : 0,
                          .route = target->route && !target->to_caller ? target->route->id : 0,
                          .extras = TOKEN_FROM_CSS,
                          .user = user_or_identity(job)};
}

bool outside_css_route(const struct proxy *proxy, const struct job *job, struct action *action)
{
    const struct sip_uri *css = &proxy->policy->outside_css;
    const char *top = job->msg.text.p + job->msg.headers_start;
    struct writer *out = sip_splice_write(&action->payload, (struct str){top, 0});
    /* Only a server may use a token that is tied to no dialog. */
    bool returns = is_server(trust_of(proxy, &action->flow));
    struct token token = token_for(proxy, job);

    put(out, STR("Route: <"));
    put(out, css->text);
    put(out, css->loose ? STR(">") : STR(";lr>"));
    if (returns) {
        put_char(out, ',');
        path_put(out, proxy, action, token);
    }
    if (returns && submit_of(job)->excess) {
        out->len -= STR(">").len;
        put(out, STR(";" SIP_EXCESS "="));
        put_u32(out, submit_of(job)->excess);
        put_char(out, '>');
    }
    put(out, STR("\r\n"));
    sip_splice_commit(&action->payload);
    return returns && token.device && !job->msg.to.tag.len;
}

static unsigned lines_before(const struct sip_msg *msg, enum sip_header header, uint16_t end)
{
    unsigned count = 0;

    for (struct sip_field field = {0}; sip_next_line(msg, header, &field) && field.start < end;)
        count++;
    return count;
}

static void remove_lines_before(const struct sip_msg *msg, enum sip_header header, uint16_t end,
                                struct sip_splice *splice)
{
    for (struct sip_field field = {0}; sip_next_line(msg, header, &field) && field.start < end;)
        sip_splice_replace(splice, sip_field_line(msg, field), STR_NONE);
}

bool outside_css_needs_record_route(const struct proxy *proxy, const struct job *job,
                                    struct action *action)
{
    const struct sip_msg *msg = &job->msg;
    struct sip_field line;

    /* The next Route has the target in its care. But a call that is counted here must end here. */
    if (!job->target.from_css)
        return job->target.by_request_uri || job->target.has_flow ||
               (msg->method == SIP_INVITE && proxy->policy->tracks_calls);
    struct str ours = record_route_find(proxy, job, &line);
    if (!ours.len)
        return true;
    struct str beside = str_range(sip_field_value(msg, line).p, ours.p);
    unsigned above = lines_before(msg, SIP_H_RECORD_ROUTE, line.start);
    if (!above && !beside.len)
        return false;
    /* A CSS may stay in a call. A NOTIFY has had its 202, and was measured without that. */
    if (msg->method != SIP_NOTIFY || above > MOST_FOREIGN_LINES)
        return true;
    remove_lines_before(msg, SIP_H_RECORD_ROUTE, line.start, &action->payload);
    if (beside.len)
        sip_splice_replace(&action->payload, beside, STR_NONE);
    return false;
}

bool outside_css_may_hide_vias(const struct job *job, const struct action *action)
{
    return job->target.from_css && submit_of(job)->op == API_OP_BRANCH &&
           !job_has(job, API_ORIGINATE) &&
           action->payload.count + lines_before(&job->msg, SIP_H_VIA, UINT16_MAX) <
               SIP_SPLICE_EDITS;
}

void outside_css_hide_vias(const struct sip_msg *msg, struct sip_splice *splice)
{
    remove_lines_before(msg, SIP_H_VIA, UINT16_MAX, splice);
}
