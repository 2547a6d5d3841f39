#include "dataplane/proxy/route.h"

/* Reads the Route values in turn. */
struct route_reader {
    struct sip_values values;
    const char *stop; /* the value that a strict router made of the Request-URI */
    bool has_value;
    struct sip_uri *uri;
};

static bool parse_route(struct str value, struct sip_uri *uri)
{
    struct sip_address address;
    return sip_parse_address(value, &address) && sip_parse_uri(address.uri, uri);
}

/* False if the next value is malformed. */
static bool advance(struct route_reader *reader)
{
    struct str value;
    reader->has_value = sip_next_value(&reader->values, &value) && value.p != reader->stop;
    return !reader->has_value || parse_route(value, reader->uri);
}

static void pop(struct route_edits *edits, const struct route_reader *reader)
{
    /* A second value from the same line widens the first cut. */
    if (edits->pops && edits->popped[edits->pops - 1].field.start == reader->values.field.start)
        edits->pops--;
    edits->popped[edits->pops].field = reader->values.field;
    edits->popped[edits->pops++].rest = reader->values.rest;
    if (reader->stop && reader->values.rest.p == reader->stop) {
        edits->popped[edits->pops - 1].rest = STR_NONE;
        edits->cut_last = STR_NONE;
    }
}

static bool is_our_port(const struct sip_uri *uri)
{
    return !uri->host.port || uri->host.port == SIP_PORT || uri->host.port == SIP_TLS_PORT;
}

static const struct local_address *our_address(const struct proxy *proxy, const struct sip_uri *uri)
{
    return uri->host.numeric && is_our_port(uri)
               ? network_local(proxy->paths.network, &uri->host.addr)
               : NULL;
}

static bool names_us(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct keys *keys = &proxy->tables->keys;

    if (our_address(proxy, uri))
        return true;
    return sip_uri_is_sip(uri) && is_our_port(uri) &&
           policy_host(proxy->policy, keys, &uri->host, digest_host(keys, &uri->host)).ours;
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
    if (!last.p || !parse_route(last, &target->parsed[1]))
        return false;
    target->request_uri = target->parsed[1].text;
    return true;
}

/* The values that named this node. Of a pair, the second has the hop to go to. */
struct our_values {
    unsigned count;
    struct our_value {
        struct str token;
        const struct local_address *local;
    } list[2];
};

static void note_ours(const struct proxy *proxy, struct job *job, const struct sip_uri *uri,
                      struct our_values *ours)
{
    ours->list[ours->count++] = (struct our_value){uri->user, our_address(proxy, uri)};
    if (str_eq(uri->user, STR(CSS_USER)))
        job->target.for_css = proxy_interface(proxy, job->source.interface)->trusted &&
                              proxy->policy->config->has_css;
}

static bool follow_token(const struct proxy *proxy, struct job *job, const struct our_value *ours)
{
    struct target *target = &job->target;
    const struct local_address *local = ours->local;
    struct token token;

    if (!ours->token.len ||
        !token_verify(ours->token, &proxy->tables->keys, job->ids.from, job->ids.to, &token))
        return false;
    if (token.kind == TOKEN_PATH) {
        /* It is tied to no dialog, and the phone has seen it. */
        if (!proxy_interface(proxy, job->source.interface)->trusted)
            return false;
        local = network_local_by_id(proxy->paths.network, token.local);
        /* The registrar behind us has put the phone's Contact in the Request-URI. */
        target->fetches = target->uri->max_size != 0;
    }
    target->pinned = true;
    target->in_dialog = token.kind != TOKEN_PATH;
    target->to_caller = token.kind == TOKEN_CALLER;
    target->user = token.user;
    target->route = token.route ? policy_route(proxy->policy, token.route) : NULL;
    target->flow =
        (struct sip_flow){.remote = token.remote, .port = token.port, .transport = token.transport};
    if (local)
        target->flow.local = local->addr;
    return true;
}

uint64_t route_served_user(const struct proxy *proxy, struct str uri)
{
    const struct keys *keys = &proxy->tables->keys;
    struct sip_uri parsed;

    if (!proxy->policy->config->domain_count || !sip_parse_uri(uri, &parsed) || !parsed.user.len)
        return 0;
    uint64_t host = digest_host(keys, &parsed.host);
    bool served = policy_host(proxy->policy, keys, &parsed.host, host).served;
    return served ? digest_user(keys, host, parsed.user) : 0;
}

static enum verdict take_route(struct target *target, const struct route *route)
{
    target->route = route;
    target->next = &route->to;
    return VERDICT_NONE;
}

static enum verdict take_kind(struct target *target, enum target_kind kind)
{
    target->kind = kind;
    return VERDICT_NONE;
}

static enum verdict by_request_uri(const struct proxy *proxy, struct job *job,
                                   const struct sip_uri *uri)
{
    const struct keys *keys = &proxy->tables->keys;
    const struct sip_msg *msg = &job->msg;
    struct target *target = &job->target;

    if (!sip_uri_is_sip(uri)) {
        const struct route *route = proxy->policy->default_route;
        return route && uri->scheme == SIP_SCHEME_TEL ? take_route(target, route)
                                                      : VERDICT_BAD_SCHEME;
    }
    uint64_t host = digest_host(keys, &uri->host);
    struct host_rule rule = policy_host(proxy->policy, keys, &uri->host, host);
    bool ours = rule.ours || our_address(proxy, uri);

    if (msg->method == SIP_REGISTER &&
        (rule.served || (ours && route_served_user(proxy, msg->to.uri))))
        return take_kind(target, TARGET_REGISTRAR);
    if (msg->method == SIP_OPTIONS && ours && (!uri->user.len || !(rule.served || rule.route)))
        return take_kind(target, TARGET_NODE);
    if (rule.served) {
        target->user = digest_user(keys, host, uri->user);
        return take_kind(target, TARGET_USER);
    }
    if (rule.route)
        return take_route(target, rule.route);
    if (ours)
        return uri->user.len || msg->method == SIP_REGISTER ? VERDICT_NOT_FOUND
                                                            : VERDICT_NOT_ALLOWED;
    return proxy_interface(proxy, job->source.interface)->trusted ? VERDICT_NONE
                                                                  : VERDICT_FORBIDDEN;
}

static enum verdict malformed_route(struct job *job)
{
    job->msg.fault = SIP_FAULT_ROUTE;
    return VERDICT_MALFORMED;
}

static enum verdict by_route_values(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    const struct sip_uri *uri = &job->msg.uri;
    struct route_reader reader = {.values = sip_values_of(&job->msg, SIP_H_ROUTE),
                                  .uri = &target->parsed[0]};
    struct our_values ours = {0};

    if (unlikely(uri->loose && our_address(proxy, uri) && token_plausible(uri->user))) {
        note_ours(proxy, job, uri, &ours);
        if (!undo_strict_routing(job, &reader))
            return malformed_route(job);
        uri = target->uri = target->next = &target->parsed[1];
    }
    /* No more than a pair: after a spiral, the next pair is for when the request comes back. */
    for (;;) {
        if (!advance(&reader))
            return malformed_route(job);
        if (!reader.has_value || ours.count == 2 || !names_us(proxy, reader.uri))
            break;
        note_ours(proxy, job, reader.uri, &ours);
        pop(&target->edits, &reader);
    }

    /* A token verifies in one direction only, so a route set that was not reversed is harmless. */
    bool proved =
        follow_token(proxy, job, &ours.list[1]) || follow_token(proxy, job, &ours.list[0]);
    if (!reader.has_value)
        return proved ? VERDICT_NONE : by_request_uri(proxy, job, uri);
    if (!proved && !proxy_interface(proxy, job->source.interface)->trusted)
        return VERDICT_FORBIDDEN;
    if (!sip_uri_is_sip(reader.uri))
        return VERDICT_BAD_SCHEME;
    target->next = reader.uri;
    /* RFC 3261 §16.6, step 6 */
    if (!reader.uri->loose) {
        pop(&target->edits, &reader);
        target->edits.pushed_last = target->request_uri;
        target->request_uri = reader.uri->text;
        target->request_uri.len -= reader.uri->headers.len;
    }
    return VERDICT_NONE;
}

enum verdict route_begin(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    const struct sip_uri *uri = &job->msg.uri;

    memset(target, 0, offsetof(struct target, edits));
    target->edits.pops = 0;
    target->edits.cut_last = STR_NONE;
    target->edits.pushed_last = STR_NONE;
    target->request_uri = uri->text;
    target->uri = target->next = uri;
    return sip_has(&job->msg, SIP_H_ROUTE) ? by_route_values(proxy, job)
                                           : by_request_uri(proxy, job, uri);
}
