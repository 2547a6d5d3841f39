#include "dataplane/proxy/dial_plan.h"

#include "dataplane/sip/number.h"

_Static_assert(API_NUMBER_SIZE <= SIP_NUMBER_DIGITS, "a digit past the longest prefix is read");

struct dialling {
    const struct policy *policy;
    const struct keys *keys;
    struct sip_number number;
    unsigned from;
    bool served; /* then only a prefix takes it from the domain's users */
};

/* A route must leave something to dial. */
static const struct route *route_with(const struct dialling *dialling, uint64_t match,
                                      unsigned length, unsigned from)
{
    const struct sip_number *number = &dialling->number;
    const struct route *route = digest_hash_find(
        dialling->policy->hosts,
        policy_dial_key(dialling->keys, match, (struct str){number->digits, length}, from));

    if (!route || !length || route->config->strip < number->count)
        return route;
    return route->config->prepend[route->config->prepend[0] == '+'] ? route : NULL;
}

static const struct route *longest_prefix(const struct dialling *dialling, uint64_t match,
                                          uint32_t lengths)
{
    const struct route *route = NULL;

    lengths &= (uint32_t)((2ULL << dialling->number.count) - 1) & ~(uint32_t)dialling->served;
    while (lengths && !route) {
        unsigned length = 31 - (unsigned)__builtin_clz(lengths);
        lengths ^= 1U << length;
        if (!(route = route_with(dialling, match, length, dialling->from)))
            route = route_with(dialling, match, length, 0);
    }
    return route;
}

/* True if the search ends with the routes of this `match`. */
static bool try_match(struct dialling *dialling, uint64_t match, const struct route **route)
{
    const struct host_rule *rule = digest_hash_find(dialling->policy->hosts, match);

    if (!rule)
        return false;
    dialling->served |= rule->served;
    *route = longest_prefix(dialling, match, rule->lengths);
    return *route || (rule->route && !dialling->served);
}

const struct route *dial_plan_find(const struct proxy *proxy, const struct sip_uri *uri,
                                   unsigned interface)
{
    const struct keys *keys = &proxy->tables->keys;
    struct dialling dialling = {proxy->policy, keys, .from = interface + 1};
    const struct route *route = NULL;

    sip_read_number(uri, &dialling.number);
    if (sip_uri_is_sip(uri)) {
        if (try_match(&dialling, digest_host(keys, &uri->host), &route))
            return route;
        for (struct str name = uri->host.text;
             name.len && !uri->host.numeric && !dialling.served;) {
            str_cut(&name, '.');
            if (name.len && name.len <= proxy->policy->longest_suffix &&
                try_match(&dialling,
                          digest_host(keys, &(struct sip_host){.text = name}) + DIGEST_SUFFIX,
                          &route))
                return route;
        }
    }
    return longest_prefix(&dialling, DIGEST_ANY_HOST, proxy->policy->default_lengths);
}

static void put_digits(struct writer *out, struct str digits)
{
    for (size_t i = 0; i < digits.len; i++)
        put(out, digits.p[i] == '#' ? STR("%23") : (struct str){digits.p + i, 1});
}

void dial_plan_rewrite(const struct job *job, struct sip_splice *splice)
{
    const struct api_route *route = job->target.route->config;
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
    put_digits(out, str_of(route->prepend));
    put_digits(out, str_skip((struct str){number.digits, number.count}, route->strip));
    sip_splice_commit(splice);
    const char *rest = number.text.p + number.ends[number.count];
    sip_splice_insert(splice, end,
                      str_range(rest + (rest < str_end(uri) && *rest == ')'), str_end(uri)));
}
