#include "control/sip/registrar/foreign.h"

#include "control/sip/registrar/device.h"
#include "control/sip/registrar/request.h"
#include "control/store/redis/replica.h"
#include "dataplane/sip/uri_compare.h"

/* The Contact with this number, from 1. */
static bool read_contact(const struct sip_msg *msg, unsigned number, struct sip_address *address,
                         struct sip_uri *uri)
{
    struct sip_values values = sip_values_of(msg, SIP_H_CONTACT);
    struct str value = STR_NONE;

    while (number && sip_next_value(&values, &value))
        number--;
    return !number && value.len && sip_parse_address(value, address) &&
           address->uri.len <= LONGEST_CONTACT && sip_parse_uri(address->uri, uri) &&
           sip_uri_is_sip(uri);
}

/* Under our Via and the sender's, it has another. */
static bool came_by_proxy(const struct sip_msg *response)
{
    struct sip_values values = sip_values_of(response, SIP_H_VIA);
    unsigned count = 0;

    for (struct str value; count <= 2 && sip_next_value(&values, &value);)
        count++;
    return count > 2;
}

/* NULL if the phone has not been bound. */
static struct binding *read_binding(const struct message *response)
{
    const struct api_registration *registration = &response->report.registration;
    const struct config *config = response->runtime->config;
    const struct sip_msg *msg = &response->msg;
    struct sip_address address;
    struct sip_uri uri;

    if (!read_contact(msg, registration->contact, &address, &uri))
        return NULL;
    uint32_t seconds = str_leading_u32(
        sip_find_param(address.params, STR("expires")),
        str_leading_u32(sip_value(msg, SIP_H_EXPIRES), config->registrar.default_expires));
    if (!seconds)
        return NULL;
    g_autofree char *device = registration->instance
                                  ? g_strdup_printf("instance %x", registration->instance)
                                  : device_key(&uri, "");
    struct binding binding = {
        .key = g_strconcat(FOREIGN_KEY, device, NULL),
        .uri = text_dup(uri.text),
        .params = g_strdup(""),
        .path = g_strdup(""),
        .call_id = text_dup(msg->call_id),
        .cseq = msg->cseq,
        .id = g_random_int() | 1,
        .expires = unix_milliseconds() + 1000LL * MIN(seconds, config->registrar.max_expires),
        .updated = unix_microseconds(),
        .max_size = came_by_proxy(msg)
                        ? uri.max_size
                        : sip_uri_max_size(&uri, response->report.next_hop.transport),
        .flow = response->report.next_hop};
    binding_set_accept(&binding, registration->accept, &uri);
    binding.flow.listen_port = binding.flow.interface = 0;
    return g_memdup2(&binding, sizeof(binding));
}

static bool is_among_contacts(const struct sip_msg *msg, const struct binding *binding)
{
    struct sip_values values = sip_values_of(msg, SIP_H_CONTACT);
    struct sip_address address;
    struct sip_uri listed;
    struct sip_uri uri;

    if (!sip_parse_uri(str_of(binding->uri), &uri))
        return false;
    for (struct str value; sip_next_value(&values, &value);)
        if (sip_parse_address(value, &address) && sip_parse_uri(address.uri, &listed) &&
            sip_uri_equal(&listed, &uri) &&
            str_leading_u32(sip_find_param(address.params, STR("expires")), 1))
            return true;
    return false;
}

/* Takes `binding`. */
static void put_in_place(struct store *store, const char *aor, GPtrArray *bindings,
                         struct binding *binding)
{
    guint at = 0;

    while (at < bindings->len &&
           strcmp(((struct binding *)bindings->pdata[at])->key, binding->key) != 0)
        at++;
    const struct binding *old = at < bindings->len ? bindings->pdata[at] : NULL;
    bool same_sequence = old && strcmp(old->call_id, binding->call_id) == 0;
    const struct config *config = store->runtime->config;
    /* The users of our own domains must find room. */
    uint32_t most = config->limits.bindings / (config->domains->len ? 2 : 1);
    if (old ? same_sequence && old->cseq >= binding->cseq : store->tally >= most) {
        binding_free(binding);
        return;
    }
    if (same_sequence && strcmp(old->uri, binding->uri) == 0)
        binding_carry_on(binding, old);
    if (!old && bindings->len >= API_MAX_TARGETS)
        bindings_delete(store, aor, bindings->pdata[--at]);
    if (at < bindings->len)
        g_ptr_array_remove_index(bindings, at);
    bindings_save(store, aor, binding);
    g_ptr_array_insert(bindings, 0, binding);
}

/* A proxy's flow is that of all the phones behind it. */
static bool is_of_sender(const struct binding *binding, const struct message *response)
{
    return sip_same_peer(&binding->flow, &response->report.next_hop) &&
           (!came_by_proxy(&response->msg) ||
            str_eq(str_of(binding->call_id), response->msg.call_id));
}

void foreign_apply(struct store *store, const struct message *response)
{
    g_autofree char *aor = canonical_aor(response->msg.to.uri);

    if (!aor || config_serves(response->runtime->config, aor_domain(aor)) ||
        !store_can_share(store))
        return;
    g_autoptr(GPtrArray) bindings = bindings_load(store, aor);
    struct binding *binding = read_binding(response);
    if (binding)
        put_in_place(store, aor, bindings, binding);
    /* Not those of others, since some registrars list only what the REGISTER had. */
    for (guint i = bindings->len; i-- > 0;) {
        const struct binding *old = bindings->pdata[i];
        if (is_of_sender(old, response) && !is_among_contacts(&response->msg, old)) {
            bindings_delete(store, aor, old);
            g_ptr_array_remove_index(bindings, i);
        }
    }
    bindings_tell(store, aor, bindings);
}
