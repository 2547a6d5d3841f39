#include "dataplane/proxy/request_uri.h"

#include "dataplane/proxy/dial_plan.h"
#include "dataplane/proxy/location.h"
#include "dataplane/proxy/own_name.h"
#include "dataplane/sip/number.h"
#include "dataplane/sip/recognise.h"

uint64_t user_named(const struct proxy *proxy, const struct sip_msg *msg, struct str uri,
                    bool *served)
{
    const struct keys *keys = &proxy->tables->keys;
    struct sip_uri parsed;

    *served = false;
    if (!sip_read_uri(msg, uri, &parsed) || !parsed.user.len)
        return 0;
    uint64_t host = digest_host(keys, &parsed.host);
    *served = policy_host(proxy->policy, host)->served;
    return digest_user(keys, host, parsed.user);
}

static bool is_to_served_user(const struct proxy *proxy, const struct sip_msg *msg)
{
    bool served;
    return user_named(proxy, msg, msg->to.uri, &served) && served;
}

static enum verdict take_route(struct target *target, const struct route *route)
{
    target->route = route;
    target->is_public = route->is_public || (route->guards_numbers && sip_is_number(target->uri));
    target->next = route->to ? route->to : target->next;
    target->edit = route->edit == NUMBER_UNEDITED ? NULL : &route->config.edit;
    return VERDICT_NONE;
}

static enum verdict take_kind(struct target *target, enum target_kind kind)
{
    target->kind = kind;
    return VERDICT_NONE;
}

/* "alice@192.0.2.1", where there is only one domain that she could be of. */
static bool take_user_of_node(const struct proxy *proxy, struct target *target,
                              const struct sip_uri *uri)
{
    uint64_t domain = proxy->policy->sole_domain;
    uint64_t user =
        domain && uri->user.len ? digest_user(&proxy->tables->keys, domain, uri->user) : 0;

    if (!user || !table_find(&proxy->tables->bindings, user, proxy->now))
        return false;
    target->user = user;
    return true;
}

/* A phone that is told to call another, as in a transfer, is given that one's Contact. */
static bool take_contact(const struct proxy *proxy, struct target *target,
                         const struct sip_uri *uri)
{
    const struct tables *tables = proxy->tables;
    uint64_t user = contacts_find(&tables->contacts, digest_contact(&tables->keys, uri));
    const struct api_binding *binding =
        user ? binding_of_contact(table_find(&tables->bindings, user, proxy->now), uri, proxy->now)
             : NULL;

    if (!binding || binding->foreign ||
        (ip_is_set(&binding->flow.remote) && uri->host.numeric &&
         !ip_eq(&uri->host.addr, &binding->flow.remote) &&
         (is_on_trusted_side(proxy, &uri->host.addr) ||
          trunks_with_source(proxy->trunks, &uri->host.addr, 0) ||
          policy_leads_to(proxy->policy, &tables->keys, &uri->host.addr))))
        return false;
    target->user = user;
    target->binding = binding->id;
    return true;
}

enum verdict route_by_request_uri(const struct proxy *proxy, struct job *job,
                                  const struct sip_uri *uri)
{
    const struct keys *keys = &proxy->tables->keys;
    const struct sip_msg *msg = &job->msg;
    struct target *target = &job->target;
    uint64_t host = sip_uri_is_sip(uri) ? digest_host(keys, &uri->host) : 0;
    const struct host_rule *rule = sip_uri_is_sip(uri) ? policy_host(proxy->policy, host) : NULL;
    struct origin origin = {&job->source, msg->via.port, job->trust.trunk};
    const struct route *route =
        uri->scheme == SIP_SCHEME_OTHER ? NULL : dial_plan_find(proxy, uri, rule, origin);

    target->by_request_uri = true;
    if (!rule)
        return route ? take_route(target, route) : VERDICT_BAD_SCHEME;
    /* Other hosts may be behind the other ports of a NAT's address. */
    bool ours = (rule->ours &&
                 (rule->served || !uri->host.numeric || is_our_port(proxy, uri->host.port))) ||
                our_address(proxy, uri);
    bool registers = msg->method == SIP_REGISTER;

    if (registers && (rule->served || (ours && is_to_served_user(proxy, msg))))
        return take_kind(target, TARGET_REGISTRAR);
    if (rule->served && route)
        return take_route(target, route);
    if (rule->served && (uri->user.len || msg->method != SIP_OPTIONS)) {
        target->user = digest_user(keys, host, uri->user);
        return take_kind(target, TARGET_USER);
    }
    bool has_own_route = route && route->rule != &proxy->policy->any_host;
    if (!registers && (ours ? take_user_of_node(proxy, target, uri)
                            : !has_own_route && take_contact(proxy, target, uri)))
        return take_kind(target, TARGET_USER);
    if (msg->method == SIP_OPTIONS && ours && (!uri->user.len || !route))
        return take_kind(target, TARGET_NODE);
    if (route)
        return take_route(target, route);
    if (ours)
        return uri->user.len || registers ? VERDICT_NOT_FOUND : VERDICT_NOT_ALLOWED;
    return from_trusted(job) ? VERDICT_NONE : VERDICT_FORBIDDEN;
}
