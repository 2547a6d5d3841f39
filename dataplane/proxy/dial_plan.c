#include "dataplane/proxy/dial_plan.h"

#include "dataplane/proxy/choose.h"
#include "dataplane/sip/number.h"

_Static_assert(API_NUMBER_SIZE <= SIP_NUMBER_DIGITS, "a digit past the longest prefix is read");

struct dialling {
    const struct proxy *proxy;
    const struct sip_uri *uri;
    struct origin origin;
    bool served; /* then only a prefix takes it from the domain's users */
    bool has_number;
    struct sip_number number;
};

/* Two servers may share an address, but one server may well send by another transport. */
static bool is_sender(struct origin origin, const struct sip_flow *server)
{
    const struct sip_flow *flow = origin.flow;

    return ip_eq(&server->remote, &flow->remote) &&
           (server->transport != flow->transport || server->port == flow->port ||
            server->port ==
                (origin.via_port ? origin.via_port : sip_default_port(flow->transport)));
}

/* Whether a "*" route would take the request back to where it came from. */
static bool leads_back(const struct dialling *dialling, const struct route *route)
{
    struct origin origin = dialling->origin;
    struct sip_flow flow;

    if (route->rule != &dialling->proxy->policy->any_host ||
        (origin.trunk && route->config.from == API_FROM_TRUNK + origin.trunk))
        return false;
    if (origin.trunk && route->config.trunk == origin.trunk)
        return true;
    if (route->to && sip_uri_flow(route->to, SIP_UDP, &flow))
        return is_sender(origin, &flow);
    struct pool pool = route->to ? pool_of_name(dialling->proxy, route->to)
                                 : dialling->proxy->trunks->pools[route->config.trunk];
    for (unsigned i = 0; i < pool.count; i++)
        if (is_sender(origin, &pool.members[i].config.flow))
            return true;
    return false;
}

static bool leaves_something_to_dial(const struct route *route, const struct sip_number *number)
{
    const struct api_number_edit *edit = &route->config.edit;

    return !route->config.has_prefix || edit->strip < number->count ||
           edit->prepend[edit->prepend[0] == '+'];
}

/* Leaves in `lengths` the one that was found, and those below it. */
static const struct route *longest_prefix(const struct dialling *dialling,
                                          const struct host_rule *rule, unsigned from,
                                          uint32_t *lengths)
{
    const struct digest_map *prefixes = &dialling->proxy->policy->prefixes;
    uint64_t keys[API_NUMBER_SIZE];
    uint64_t code = rule->key;

    for (uint32_t length = 0, left = *lengths;; length++) {
        keys[length] = prefix_key(code, from);
        if (left & 1)
            digest_map_prefetch(prefixes, keys[length]);
        if (!(left >>= 1))
            break;
        code = prefix_code(code, dialling->number.digits[length]);
    }
    while (*lengths) {
        unsigned length = 31 - (unsigned)__builtin_clz(*lengths);
        const struct route *route = digest_map_get(prefixes, keys[length]);
        if (route && leaves_something_to_dial(route, &dialling->number) &&
            !leads_back(dialling, route))
            return route;
        *lengths ^= 1U << length;
    }
    return NULL;
}

static __rte_noinline const struct route *by_number(struct dialling *dialling,
                                                    const struct host_rule *rule)
{
    const struct origin *origin = &dialling->origin;
    const unsigned from[FROM_KINDS] = {API_FROM_TRUNK + origin->trunk, origin->flow->interface + 1U,
                                       0};
    const struct route *best = NULL;

    if (!dialling->has_number)
        sip_read_number(dialling->uri, &dialling->number);
    dialling->has_number = true;
    uint32_t wanted =
        (uint32_t)((2ULL << dialling->number.count) - 1) & ~(uint32_t)dialling->served;
    for (enum from_kind kind = origin->trunk ? FROM_TRUNK : FROM_INTERFACE; kind < FROM_KINDS;
         kind++) {
        uint32_t lengths = rule->lengths[kind] & wanted;
        const struct route *route =
            lengths ? longest_prefix(dialling, rule, from[kind], &lengths) : NULL;
        if (route) {
            best = route;
            /* Only a longer prefix can still win. */
            wanted &= ~(UINT32_MAX >> __builtin_clz(lengths));
        }
    }
    return best;
}

static const struct route *best_of(struct dialling *dialling, const struct host_rule *rule)
{
    const struct route *route = rule->has_dial_plan ? by_number(dialling, rule) : NULL;

    return route || dialling->served || !rule->route || leads_back(dialling, rule->route)
               ? route
               : rule->route;
}

const struct route *dial_plan_find(const struct proxy *proxy, const struct sip_uri *uri,
                                   const struct host_rule *host, struct origin origin)
{
    const struct policy *policy = proxy->policy;
    struct dialling dialling;

    dialling.proxy = proxy;
    dialling.uri = uri;
    dialling.origin = origin;
    dialling.served = host && host->served;
    dialling.has_number = false;
    const struct route *route = host ? best_of(&dialling, host) : NULL;
    if (policy->longest_suffix && host && !host->served && !uri->host.numeric) {
        struct str name = uri->host.text;
        for (str_cut(&name, '.'); name.len && !route; str_cut(&name, '.'))
            if (name.len <= policy->longest_suffix)
                route = best_of(&dialling,
                                policy_host(policy, digest_host(&proxy->tables->keys,
                                                                &(struct sip_host){.text = name}) +
                                                        DIGEST_SUFFIX));
    }
    return route ? route : best_of(&dialling, &policy->any_host);
}

static void put_digits(struct writer *out, struct str digits)
{
    for (size_t i = 0; i < digits.len; i++)
        put(out, digits.p[i] == '#' ? STR("%23") : (struct str){digits.p + i, 1});
}

void dial_plan_rewrite(const struct job *job, struct sip_splice *splice)
{
    const struct api_number_edit *edit = job->target.edit;
    struct str uri = job->target.uri->text;
    const char *end = str_end(job->msg.uri.text);
    struct sip_number number;

    sip_read_number(job->target.uri, &number);
    if (!number.count) {
        sip_splice_replace(splice, job->msg.uri.text, uri);
        return;
    }
    sip_splice_replace(splice, job->msg.uri.text, str_range(uri.p, number.text.p));
    struct writer *out = sip_splice_write(splice, (struct str){end, 0});
    put_digits(out, str_of(edit->prepend));
    put_digits(out, str_skip((struct str){number.digits, number.count}, edit->strip));
    sip_splice_commit(splice);
    const char *rest = number.text.p + number.ends[number.count];
    sip_splice_insert(splice, end,
                      str_range(rest + (rest < str_end(uri) && *rest == ')'), str_end(uri)));
}
