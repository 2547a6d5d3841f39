#include "dataplane/proxy/device.h"

#include "dataplane/proxy/location.h"
#include "dataplane/sip/uri_compare.h"

/* What a message says of the device. Any may be missing. */
struct clues {
    uint16_t device;
    const struct sip_uri *contact;
    struct sip_host sent_by; /* of the first Via */
    struct sip_flow source;  /* as the first proxy wrote it there */
};

/* How well a binding fits the clues. */
enum likeness {
    UNLIKE,
    SAME_HOP,
    SAME_HOST,
    SAME_HOST_AND_PORT,
    SAME_CONTACT,
    SAME_DEVICE,
};

static enum likeness compare_hosts(const struct sip_host *a, const struct sip_host *b)
{
    if (!(b->numeric || b->text.len) || !sip_host_equal(a, b))
        return SAME_HOP;
    return (a->port ? a->port : SIP_PORT) == (b->port ? b->port : SIP_PORT) ? SAME_HOST_AND_PORT
                                                                            : SAME_HOST;
}

static enum likeness compare(const struct api_bindings *bindings, const struct api_binding *binding,
                             const struct sip_flow *flow, const struct clues *clues)
{
    struct sip_host source = {
        .addr = clues->source.remote, .port = clues->source.port, .numeric = clues->source.port};
    bool is_there = binding_is_at(bindings, binding, flow);
    struct sip_uri uri;

    if (is_there && clues->device == binding->device)
        return SAME_DEVICE;
    /* A trusted proxy may send from another address than the one in its Path. */
    if ((!is_there && ip_is_set(&binding->flow.remote)) ||
        !sip_parse_uri(binding_uri(bindings, binding), &uri))
        return is_there ? SAME_HOP : UNLIKE;
    if (clues->contact && sip_uri_equal(&uri, clues->contact))
        return SAME_CONTACT;
    if (!is_there)
        return UNLIKE;
    return max_u32(
        max_u32(compare_hosts(&uri.host, &clues->sent_by), compare_hosts(&uri.host, &source)),
        clues->contact ? compare_hosts(&uri.host, &clues->contact->host) : SAME_HOP);
}

/* Of several that fit equally well, none is taken unless they agree in limit and ability. */
static const struct api_binding *likeliest(const struct api_bindings *bindings,
                                           const struct sip_flow *flow, const struct clues *clues,
                                           ticks_t now)
{
    const struct api_binding *best = NULL;
    enum likeness most = UNLIKE;

    for (uint32_t i = 0; i < bindings->count; i++) {
        const struct api_binding *binding = &bindings->list[i];
        enum likeness likeness =
            now < binding->expires ? compare(bindings, binding, flow, clues) : UNLIKE;
        if (likeness > most) {
            best = binding;
            most = likeness;
        } else if (best && likeness == most &&
                   (binding->max_size != best->max_size || binding->fetches != best->fetches)) {
            best = NULL;
        }
    }
    return best;
}

/* Whether the flow alone tells, as it does for phones that come to this node directly. */
static bool is_told_by_flow(const struct api_bindings *bindings, const struct sip_flow *flow)
{
    unsigned there = 0;

    for (uint32_t i = 0; bindings && i < bindings->count; i++) {
        if (!ip_is_set(&bindings->list[i].flow.remote))
            return false;
        there += sip_same_peer(&bindings->list[i].flow, flow);
    }
    return there <= 1;
}

static void read_first_via(const struct sip_msg *msg, struct clues *clues)
{
    struct sip_values values = sip_values_of(msg, SIP_H_VIA);
    struct str last = STR_NONE;
    struct sip_via via;

    for (struct str value; sip_next_value(&values, &value);)
        last = value;
    if (!last.len || !sip_parse_via(last, &via) ||
        !sip_read_host(via.host.p, str_end(via.host), &clues->sent_by)) {
        clues->sent_by = (struct sip_host){0};
        return;
    }
    clues->sent_by.port = via.port;
    if (!sip_via_stamped_flow(&via, SIP_UDP, &clues->source))
        clues->source.port = 0;
}

const struct api_binding *device_of_sender(const struct api_bindings *bindings,
                                           const struct sip_flow *flow, const struct sip_msg *msg,
                                           uint16_t device, ticks_t now)
{
    struct clues clues = {device};
    struct sip_uri contact;

    if (is_told_by_flow(bindings, flow))
        return binding_at(bindings, flow, now);
    if (msg->is_request && sip_has(msg, SIP_H_CONTACT) &&
        sip_parse_address_uri(sip_first_value(msg, SIP_H_CONTACT), &contact) &&
        sip_uri_is_sip(&contact))
        clues.contact = &contact;
    read_first_via(msg, &clues);
    return likeliest(bindings, flow, &clues, now);
}

static const struct api_binding *by_number(const struct api_bindings *bindings, uint16_t device,
                                           ticks_t now)
{
    for (uint32_t i = 0; bindings && i < bindings->count; i++)
        if (bindings->list[i].device == device && now < bindings->list[i].expires)
            return &bindings->list[i];
    return NULL;
}

const struct api_binding *device_of_target(const struct api_bindings *bindings,
                                           const struct target *target, ticks_t now)
{
    const struct api_binding *named = by_number(bindings, target->token.device, now);
    struct clues clues = {.contact = sip_uri_is_sip(target->uri) ? target->uri : NULL};

    if (named)
        return named;
    return is_told_by_flow(bindings, &target->flow)
               ? binding_at(bindings, &target->flow, now)
               : likeliest(bindings, &target->flow, &clues, now);
}

enum verdict device_aim(const struct proxy *proxy, struct target *target, uint64_t user,
                        uint16_t device)
{
    const struct api_binding *binding =
        by_number(table_find(&proxy->tables->bindings, user, proxy->now), device, proxy->now);

    if (!binding)
        return VERDICT_DEVICE_AWAY;
    target->kind = TARGET_USER;
    target->user = user;
    target->binding = binding->id;
    target->route = NULL;
    target->edit = NULL;
    return VERDICT_NONE;
}
