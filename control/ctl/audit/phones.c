#include "control/ctl/audit/phones.h"

#include "dataplane/sip/fields.h"
#include "dataplane/sip/size.h"

#define MAX_ADDRESSES 131072

struct phone {
    struct lru_entry entry;
    struct phone_key {
        struct ip_addr addr;
        uint16_t port, transport;
    } key;
    uint32_t limit;
};

void phones_init(struct lru *phones)
{
    lru_init(phones, MAX_ADDRESSES * sizeof(struct phone), NULL, NULL);
}

static void set_limit(struct lru *phones, struct phone_key key, uint32_t limit)
{
    struct phone *phone = lru_find(phones, KEY_OF(key));

    if (phone)
        lru_remove(phones, &phone->entry);
    if (!limit)
        return;
    phone = g_new(struct phone, 1);
    *phone = (struct phone){.key = key, .limit = limit};
    lru_add(phones, &phone->entry, KEY_OF(phone->key));
    lru_charge(phones, &phone->entry, sizeof(*phone));
}

/* RFC 3261 §10.2.1.1: the parameter, then the header. */
static bool is_removal(const struct sip_msg *msg, const struct sip_address *contact)
{
    uint32_t otherwise = str_leading_u32(sip_value(msg, SIP_H_EXPIRES), 1);

    return !str_leading_u32(sip_find_param(contact->params, STR("expires")), otherwise);
}

void phones_learn(struct lru *phones, const struct sighting *sighting, const struct sip_msg *msg)
{
    struct sip_values values = sip_values_of(msg, SIP_H_CONTACT);
    uint32_t at_source = 0;

    for (struct str value; sip_next_value(&values, &value);) {
        struct sip_address contact;
        struct sip_uri uri;

        if (!sip_parse_address(value, &contact) || !sip_parse_uri(contact.uri, &uri) ||
            !sip_uri_is_sip(&uri))
            continue;
        bool stays = !is_removal(msg, &contact);
        uint16_t port = uri.host.port ? uri.host.port : SIP_PORT;
        enum sip_transport transport = sip_uri_transport(&uri);

        if (transport == SIP_TRANSPORT_UNSTATED)
            transport = SIP_UDP;
        if (uri.host.numeric)
            set_limit(phones, (struct phone_key){uri.host.addr, port, transport},
                      stays ? uri.max_size : 0);
        if (stays)
            at_source = sip_tighter(at_source, sip_uri_max_size(&uri, sighting->transport));
    }
    /* Behind NAT a phone is reached where it sent from. A proxy that relays for it is not it. */
    if (sip_has(msg, SIP_H_CONTACT) && !sip_second_via(msg).len)
        set_limit(
            phones,
            (struct phone_key){sighting->ends.from, sighting->ends.from_port, sighting->transport},
            at_source);
}

uint32_t phones_limit(struct lru *phones, const struct sighting *sighting)
{
    struct phone_key key = {sighting->ends.to, sighting->ends.to_port, sighting->transport};
    const struct phone *phone = lru_find(phones, KEY_OF(key));

    return phone ? phone->limit : 0;
}
