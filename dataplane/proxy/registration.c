#include "dataplane/proxy/registration.h"

#include "dataplane/proxy/indirection.h"
#include "dataplane/sip/uri_compare.h"

/* The target has, from its lowest bit: an api_accept, the instance, and the Contact of the AOR. */
#define INSTANCE_SHIFT 2
#define INSTANCE_MASK 0x3fffffU
#define CONTACT_SHIFT 24
#define CONTACT_MASK 0xffffffU
#define MOST_CONTACTS 64

struct contact_digests {
    uint32_t uri, instance;
    bool is_removed;
};

static bool read_contact(const struct keys *keys, uint64_t aor, struct str value,
                         struct contact_digests *contact)
{
    struct sip_address address;
    struct sip_uri uri;

    if (!sip_parse_address(value, &address) || !sip_parse_uri(address.uri, &uri) ||
        !sip_uri_is_sip(&uri))
        return false;
    struct str instance = sip_find_param(address.params, STR("+sip.instance"));
    uint64_t flow = str_leading_u32(sip_find_param(address.params, STR("reg-id")), 0);
    uint64_t digest =
        instance.len ? hash_digest(keys->digest, flow << 32 | DIGEST_INSTANCE, instance) : 0;
    *contact = (struct contact_digests){
        .uri = (digest_contact(keys, &uri) + aor) & CONTACT_MASK,
        .instance = instance.len ? digest % INSTANCE_MASK + 1 : 0,
        .is_removed = !str_leading_u32(sip_find_param(address.params, STR("expires")), 1)};
    return true;
}

/* Any other registrar that the next hop may pass it to has no say about this user. */
static bool is_for_own_domain(const struct proxy *proxy, const struct job *job,
                              const struct action *action)
{
    const struct keys *keys = &proxy->tables->keys;
    const struct sip_host *host = &job->target.uri->host;
    struct sip_uri to;

    if (!sip_uri_is_sip(job->target.uri) || !sip_parse_uri(job->msg.to.uri, &to) || !to.user.len)
        return false;
    return sip_host_equal(host, &to.host) ||
           (host->numeric && (ip_eq(&host->addr, &action->flow.remote) ||
                              network_local(proxy->paths.network, &host->addr))) ||
           policy_host(proxy->policy, digest_host(keys, host))->ours;
}

uint64_t registration_user(const struct proxy *proxy, const struct job *job)
{
    const struct sip_msg *msg = &job->msg;
    uint64_t user = digest_aor(&proxy->tables->keys, msg->to.uri);
    struct sip_uri uri;

    /* A server needs no flow kept, but it or the phone behind it may have a limit, or fetch. */
    if (!from_server(job) || accept_of(msg) == API_ACCEPT_EXTERNAL_BODY ||
        (sip_has(msg, SIP_H_CONTACT) &&
         sip_parse_address_uri(sip_first_value(msg, SIP_H_CONTACT), &uri) && uri.max_size))
        return user;
    return user && table_find(&proxy->tables->bindings, user, proxy->now) ? user : 0;
}

bool registration_describe(const struct proxy *proxy, const struct job *job,
                           const struct action *action, uint64_t *target)
{
    const struct keys *keys = &proxy->tables->keys;
    const struct sip_msg *msg = &job->msg;
    struct sip_values values = sip_values_of(msg, SIP_H_CONTACT);
    struct contact_digests contact = {.is_removed = true};
    uint64_t aor = registration_user(proxy, job);

    if (!aor || !sip_has(msg, SIP_H_CONTACT) || !is_for_own_domain(proxy, job, action))
        return false;
    /* A phone that has moved may remove its old Contact as it gives the new one. */
    for (struct str value; contact.is_removed && sip_next_value(&values, &value);)
        read_contact(keys, aor, value, &contact);
    *target = accept_of(msg) | contact.instance << INSTANCE_SHIFT |
              (uint64_t)contact.uri << CONTACT_SHIFT;
    return true;
}

bool registration_recall(const struct proxy *proxy, const struct job *job, uint64_t target,
                         struct api_registration *registration)
{
    const struct keys *keys = &proxy->tables->keys;
    struct sip_values values = sip_values_of(&job->msg, SIP_H_CONTACT);
    uint64_t aor = digest_aor(keys, job->msg.to.uri);
    struct contact_digests contact;
    struct str value;

    *registration = (struct api_registration){.instance = target >> INSTANCE_SHIFT & INSTANCE_MASK,
                                              .accept = target & 3};
    for (uint16_t number = 1; number <= MOST_CONTACTS && sip_next_value(&values, &value);
         number++) {
        /* Not every registrar gives the instance back. */
        if (read_contact(keys, aor, value, &contact) && contact.uri == target >> CONTACT_SHIFT &&
            (contact.instance ? contact.instance == registration->instance
                              : !registration->contact))
            registration->contact = number;
    }
    return aor && (registration->contact || table_find(&proxy->tables->bindings, aor, proxy->now));
}
