#include "dataplane/proxy/route.h"

#include "dataplane/proxy/device.h"
#include "dataplane/proxy/own_name.h"
#include "dataplane/proxy/request_uri.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/sip/uri_compare.h"

/* Reads the Route values in turn. */
struct route_reader {
    struct sip_values values;
    const char *stop; /* the value that a strict router made of the Request-URI */
    struct str value;
    bool has_value;
    bool is_ours;
    struct str user;                   /* if it is */
    const struct local_address *local; /* and NULL if it has a name of this node's */
    struct sip_uri *uri;               /* may be unread if it is */
};

/* False if there are too many. */
static bool pop(struct route_edits *edits, const struct route_reader *reader)
{
    /* A second value from the same line widens the first cut. */
    if (edits->pops && edits->popped[edits->pops - 1].field.start == reader->values.field.start)
        edits->pops--;
    if (unlikely(edits->pops == MOST_OWN_ROUTE_LINES))
        return false;
    edits->popped[edits->pops].field = reader->values.field;
    edits->popped[edits->pops++].rest = reader->values.rest;
    if (unlikely(reader->stop) && reader->values.rest.p == reader->stop) {
        edits->popped[edits->pops - 1].rest = STR_NONE;
        edits->cut_last = STR_NONE;
    }
    return true;
}

/* Nearly all come back as they were written, and need no parsing. */
static bool is_verbatim_ours(const struct proxy *proxy, struct str value,
                             struct route_reader *reader)
{
    const struct network *network = proxy->paths.network;
    const struct str open = STR("<sip:");
    const struct str close = STR(";lr>");

    if (unlikely(value.len < open.len + close.len) || unlikely(!str_starts(value, open)) ||
        unlikely(!str_eq(str_skip(value, value.len - close.len), close)))
        return false;
    const char *end = str_end(value) - close.len;
    const char *at = HAS_VECTORS && reader->values.msg->recognised
                         ? span_padded_long(&CHARS_BASE64, value.p + open.len)
                         : span(&CHARS_BASE64, value.p + open.len, end);
    if (unlikely(*at != '@' || at == value.p + open.len))
        return false;
    reader->user = str_range(value.p + open.len, at);
    for (unsigned i = 0; i < network->address_count; i++) {
        reader->local = &network->addresses[i];
        if (str_eq(str_range(at + 1, end), local_host(reader->local)))
            return true;
    }
    reader->local = NULL;
    for (unsigned i = 0; i < proxy->tables->interface_count; i++) {
        const struct api_own_name *own = &proxy_interface(proxy, i)->own;
        if (own->host_len && str_eq(str_range(at + 1, end), (struct str){own->host, own->host_len}))
            return true;
    }
    return false;
}

/* A dialog may be older than the port that is advertised now. */
static bool has_former_port(const struct proxy *proxy, const struct job *job,
                            const struct sip_uri *uri)
{
    const struct keys *keys = &proxy->tables->keys;
    struct token token;

    return uri->user.len >= TOKEN_SHORTEST &&
           policy_host(proxy->policy, digest_host(keys, &uri->host))->ours &&
           (token_verify(uri->user, keys, job->ids.from, job->ids.to, &token) ||
            token_verify(uri->user, keys, job->ids.to, job->ids.from, &token));
}

/* False if the next value is malformed. */
static bool advance(const struct proxy *proxy, const struct job *job, struct route_reader *reader)
{
    const struct sip_uri *uri = reader->uri;

    reader->has_value =
        sip_next_address(&reader->values, &reader->value) && reader->value.p != reader->stop;
    reader->is_ours = reader->has_value && is_verbatim_ours(proxy, reader->value, reader);
    if (!reader->has_value || reader->is_ours)
        return true;
    if (!sip_read_address_uri(&job->msg, reader->value, reader->uri))
        return false;
    reader->user = uri->user;
    reader->local = our_address(proxy, uri);
    reader->is_ours = is_our_uri(proxy, uri) || has_former_port(proxy, job, uri);
    return true;
}

/* RFC 3261 §16.4: a strict router put our Record-Route in the Request-URI, and that last. */
static bool undo_strict_routing(struct job *job, struct route_reader *reader)
{
    struct sip_values values = sip_values_of(&job->msg, SIP_H_ROUTE);
    struct target *target = &job->target;
    struct str last = STR_NONE;

    for (struct str value; sip_next_value(&values, &value); last = value) {
        struct str line = sip_field_line(&job->msg, values.field);
        target->edits.cut_last =
            last.p && last.p > line.p ? str_range(str_end(last), str_end(value)) : line;
    }
    reader->stop = last.p;
    if (!last.p || !sip_parse_address_uri(last, &target->parsed[1]))
        return false;
    target->request_uri = target->parsed[1].text;
    return true;
}

/* The tokens in the values that named this node. Of a pair, the second has the hop to go to. */
struct our_values {
    unsigned count;
    bool has_stub; /* a user part that is too short for a token, where one was to be expected */
    struct our_value {
        struct str token;
        const struct local_address *local;
    } list[2];
};

/* A phone's outbound proxy may have a user part too. */
static bool stands_for_token(const struct job *job, struct str user)
{
    return likely(user.len >= TOKEN_SHORTEST) &&
           (job->msg.to.tag.len || from_server(job) || token_plausible(user));
}

/* False after a pair and its repeats: the next pair is for when the request comes back. */
ALWAYS_INLINE bool note_ours(const struct proxy *proxy, struct job *job, struct str user,
                             const struct local_address *local, struct our_values *ours)
{
    for (unsigned i = 0; i < ours->count; i++)
        if (sip_user_equal(user, ours->list[i].token))
            return true;
    if (ours->count == ARRAY_SIZE(ours->list))
        return false;
    if (unlikely(user.len < TOKEN_SHORTEST) && sip_user_equal(user, STR(CSS_USER)))
        job->target.for_css = from_trusted(job) && proxy->policy->config->has_css;
    else if (stands_for_token(job, user))
        ours->list[ours->count++] = (struct our_value){user, local};
    else
        ours->has_stub |= user.len && job->msg.to.tag.len && job->msg.method != SIP_ACK;
    return true;
}

/*
 * A trunk may name a host that is not among its sources. That host has the token for its own side:
 * the copy that no phone has seen, or one with its address.
 */
static __rte_noinline bool is_behind_trunk(const struct proxy *proxy, const struct job *job,
                                           struct str sender_token)
{
    struct token side;

    if (!sender_token.len ||
        !token_verify(sender_token, &proxy->tables->keys, job->ids.to, job->ids.from, &side) ||
        side.kind == TOKEN_PATH || side.kind == job->target.token.kind ||
        !(side.flags & TOKEN_TRUSTED))
        return false;
    const struct api_ip_route *way = network_route(proxy->paths.network, &side.flow.remote);
    return way && way->interface == job->source.interface &&
           (side.flags & TOKEN_OWN || ip_eq(&side.flow.remote, &job->source.remote));
}

static bool take_token(const struct proxy *proxy, struct job *job, const struct our_values *ours,
                       unsigned index)
{
    struct target *target = &job->target;
    const struct local_address *local = ours->list[index].local;
    struct token *token = &target->token;

    if (index >= ours->count || !token_verify(ours->list[index].token, &proxy->tables->keys,
                                              job->ids.from, job->ids.to, token))
        return false;
    /* A Path is tied to no dialog. Phones see both kinds, and must not go round the far side. */
    if ((token->kind == TOKEN_PATH || token->flags & TOKEN_FROM_TRUSTED) && !from_server(job) &&
        (token->kind == TOKEN_PATH || !is_behind_trunk(proxy, job, ours->list[!index].token)))
        return false;
    target->fetches = token->extras & TOKEN_ACCEPT;
    if (token->kind == TOKEN_PATH) {
        local = network_local_by_id(proxy->paths.network, token->local);
        target->fetches = target->uri->max_size ? API_ACCEPT_EXTERNAL_BODY : API_ACCEPT_UNSTATED;
        target->from_css = token->extras & TOKEN_FROM_CSS;
    }
    target->has_flow = true;
    target->in_dialog = token->kind != TOKEN_PATH;
    target->to_caller = token->kind == TOKEN_CALLER;
    target->is_phone =
        target->in_dialog ? token_is_of_phone(token) : !(token->flags & TOKEN_TRUSTED);
    target->user = token->user;
    target->route = token->route ? policy_route(proxy->policy, token->route) : NULL;
    target->flow = token->flow;
    target->sender_token = ours->list[!index].token;
    if (local)
        target->flow.local = local->addr;
    return true;
}

/* Some phones keep the route set of a failed INVITE for their next try. It then opens nothing. */
static __rte_noinline bool is_left_over(const struct proxy *proxy, const struct job *job,
                                        const struct our_values *ours)
{
    struct token token;

    return !job->msg.to.tag.len &&
           token_verify(ours->list[0].token, &proxy->tables->keys, job->ids.from, job->ids.from,
                        &token) &&
           token.kind != TOKEN_PATH;
}

/* A callee can arrange its Record-Route so that the caller's own token would come back to it. */
static __rte_noinline bool leaks_own_token(const struct proxy *proxy, const struct job *job,
                                           struct sip_values values, struct str value)
{
    struct sip_uri uri;
    struct token token;

    do {
        if (sip_parse_address_uri(value, &uri) && uri.user.len >= TOKEN_SHORTEST &&
            token_verify(uri.user, &proxy->tables->keys, job->ids.from, job->ids.from, &token) &&
            token.kind == TOKEN_CALLER && token.flags & TOKEN_OWN)
            return true;
    } while (sip_next_value(&values, &value));
    return false;
}

/* At a name of ours, a user may well have a long one that looks like a token. */
static __rte_noinline bool is_strictly_routed(const struct proxy *proxy, const struct job *job)
{
    const struct sip_uri *uri = &job->msg.uri;

    return (uri->loose || our_address(proxy, uri) || job->msg.to.tag.len) &&
           token_plausible(uri->user);
}

static enum verdict malformed_route(struct job *job)
{
    job->msg.fault = SIP_FAULT_ROUTE;
    return VERDICT_MALFORMED;
}

static enum verdict forbid(struct target *target, enum api_cause cause)
{
    target->route_fault = cause;
    return VERDICT_FORBIDDEN;
}

static enum verdict by_next_route(struct job *job, const struct route_reader *reader)
{
    struct target *target = &job->target;

    if (reader->is_ours)
        sip_parse_address_uri(reader->value, reader->uri);
    if (!sip_uri_is_sip(reader->uri))
        return VERDICT_BAD_SCHEME;
    target->next = reader->uri;
    if (reader->uri->loose)
        return VERDICT_NONE;
    /* RFC 3261 §16.6, step 6 */
    target->edits.pushed_last = target->request_uri;
    target->request_uri = reader->uri->text;
    target->request_uri.len -= reader->uri->headers.len;
    return pop(&target->edits, reader) ? VERDICT_NONE : malformed_route(job);
}

static enum verdict by_route_values(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    const struct sip_uri *uri = &job->msg.uri;
    struct route_reader reader = {.values = sip_values_of(&job->msg, SIP_H_ROUTE),
                                  .uri = &target->parsed[0]};
    struct our_values ours = {0};

    if (unlikely(uri->user.len >= TOKEN_SHORTEST && is_our_uri(proxy, uri) &&
                 is_strictly_routed(proxy, job))) {
        note_ours(proxy, job, uri->user, our_address(proxy, uri), &ours);
        if (!undo_strict_routing(job, &reader))
            return malformed_route(job);
        uri = target->uri = target->next = &target->parsed[1];
    }
    for (;;) {
        if (unlikely(!advance(proxy, job, &reader)))
            return malformed_route(job);
        if (!reader.is_ours || !note_ours(proxy, job, reader.user, reader.local, &ours))
            break;
        if (unlikely(!pop(&target->edits, &reader)))
            return malformed_route(job);
    }

    /* A token verifies in one direction only, so a route set that was not reversed is harmless. */
    bool proved = take_token(proxy, job, &ours, 1) || take_token(proxy, job, &ours, 0);
    if (likely(proved) ? reader.has_value && target->is_phone &&
                             leaks_own_token(proxy, job, reader.values, reader.value)
                       : ours.has_stub || (ours.count && !is_left_over(proxy, job, &ours)) ||
                             (reader.has_value && !from_trusted(job)))
        return forbid(target, proved                        ? API_CAUSE_LEAKED_TOKEN
                              : ours.has_stub || ours.count ? API_CAUSE_BAD_TOKEN
                                                            : API_CAUSE_FOREIGN_ROUTE);
    if (reader.has_value)
        return by_next_route(job, &reader);
    return proved ? VERDICT_NONE : route_by_request_uri(proxy, job, uri);
}

/* For a request outside a dialog that comes back from the CSS. */
static void resume_route(struct job *job)
{
    struct target *target = &job->target;

    /* As outside_css.c wrote it. */
    target->identity = target->user;
    target->user = 0;
    /* RFC 3263 §4.3: a delivery may go to any server. Others have recorded theirs in a token. */
    if (submit_of(job)->op != API_OP_BRANCH ||
        (job->msg.method != SIP_MESSAGE && job->msg.method != SIP_NOTIFY))
        return;
    target->has_flow = false;
    if (target->route->to)
        target->next = target->route->to;
}

/* A delivery belongs to a device. Inside a dialog, it is the token that follows the device. */
static RARE enum verdict by_device(const struct proxy *proxy, struct job *job, enum verdict verdict)
{
    const struct api_device *device = &submit_of(job)->device;
    struct target *target = &job->target;

    if (device->user && !target->in_dialog && !target->from_css)
        return device_aim(proxy, target, device->user, device->number);
    if (target->from_css && !verdict && target->token.device && !job->msg.to.tag.len)
        return device_aim(proxy, target, target->user, target->token.device);
    if (target->from_css && !verdict && target->route && !target->is_phone && !job->msg.to.tag.len)
        resume_route(job);
    return verdict;
}

enum verdict route_begin(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    const struct sip_uri *uri = &job->msg.uri;

    zero_bytes(target, offsetof(struct target, edits));
    target->edits.pops = 0;
    target->edits.cut_last = STR_NONE;
    target->edits.pushed_last = STR_NONE;
    target->request_uri = uri->text;
    target->uri = target->next = uri;
    if (!sip_has(&job->msg, SIP_H_ROUTE)) {
        enum verdict verdict = route_by_request_uri(proxy, job, uri);
        return submit_of(job)->device.user ? by_device(proxy, job, verdict) : verdict;
    }
    enum verdict verdict = by_route_values(proxy, job);
    return unlikely(submit_of(job)->device.user || target->from_css)
               ? by_device(proxy, job, verdict)
               : verdict;
}
