#include "control/sip/registrar/request.h"

#include <osipparser2/osip_parser.h>

#include "control/sip/registrar/device.h"
#include "dataplane/sip/mime.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(osip_contact_t, osip_contact_free)

enum verdict bad_register(GString *headers, const char *why)
{
    append_warning(headers, why);
    return VERDICT_BAD_REGISTER;
}

static osip_contact_t *parse_contact(struct str value)
{
    g_autofree char *text = text_unfolded(value);
    g_autoptr(osip_contact_t) contact = NULL;

    if (osip_contact_init(&contact) != 0 || osip_contact_parse(contact, text) != 0)
        return NULL;
    return g_steal_pointer(&contact);
}

/* The Contact's parameters but `expires`, whose value goes into `*seconds` if it is there. */
static char *read_params(const osip_contact_t *contact, uint32_t *seconds)
{
    osip_list_iterator_t at;

    if (osip_list_size(&contact->gen_params) <= 0)
        return g_strdup("");
    GString *kept = g_string_new(NULL);
    for (osip_generic_param_t *param = osip_list_get_first(&contact->gen_params, &at); param;
         param = osip_list_get_next(&at)) {
        if (g_ascii_strcasecmp(param->gname, "expires") == 0)
            *seconds = str_leading_u32(str_of(param->gvalue), *seconds);
        else
            g_string_append_printf(kept, ";%s%s%s", param->gname, param->gvalue ? "=" : "",
                                   param->gvalue ? param->gvalue : "");
    }
    return g_string_free(kept, FALSE);
}

static struct binding *new_binding(const struct message *request, const struct sip_uri *uri,
                                   const char *path)
{
    const struct sip_flow *source = &request->report.source;
    const struct sip_msg *msg = &request->msg;
    struct binding binding = {
        .uri = text_dup(uri->text),
        .path = g_strdup(path),
        .call_id = text_dup(msg->call_id),
        .cseq = msg->cseq,
        .id = g_random_int() | 1,
        .updated = unix_microseconds(),
    };
    enum sip_transport transport = sip_uri_transport(uri);

    if (request->report.flags & API_TRUSTED) {
        binding.flow.transport = transport <= SIP_TLS ? transport : SIP_UDP;
    } else {
        binding.flow = sip_via_return_flow(&msg->via, source);
        binding.flow.listen_port = binding.flow.interface = 0;
    }
    /* Behind a proxy, the transport to this node is not the phone's. */
    binding.max_size = *path ? uri->max_size : sip_uri_max_size(uri, binding.flow.transport);
    binding_set_accept(&binding,
                       !sip_has(msg, SIP_H_ACCEPT) ? API_ACCEPT_UNSTATED
                       : sip_lists(msg, SIP_H_ACCEPT, STR(MIME_EXTERNAL_BODY))
                           ? API_ACCEPT_EXTERNAL_BODY
                           : API_ACCEPT_OTHERS,
                       uri);
    return g_memdup2(&binding, sizeof(binding));
}

static enum verdict read_contact(const struct message *request, struct str value, uint32_t seconds,
                                 struct registration *registration, GString *headers)
{
    const struct config *config = request->runtime->config;
    struct sip_address address;
    struct sip_uri uri;
    g_autoptr(osip_contact_t) contact = value.len <= LONGEST_CONTACT ? parse_contact(value) : NULL;

    if (!contact || !sip_parse_address(value, &address) || !sip_parse_uri(address.uri, &uri) ||
        !sip_uri_is_sip(&uri))
        return bad_register(headers, "A Contact is malformed, too long, or no SIP URI");
    struct binding *binding = new_binding(request, &uri, registration->path);
    g_ptr_array_add(registration->contacts, binding);
    binding->params = read_params(contact, &seconds);
    binding->key = device_key(&uri, binding->params);
    if (seconds && seconds < config->registrar.min_expires) {
        g_string_append_printf(headers, "Min-Expires: %u\r\n", config->registrar.min_expires);
        return VERDICT_INTERVAL_TOO_BRIEF;
    }
    binding->expires =
        seconds ? unix_milliseconds() + 1000LL * MIN(seconds, config->registrar.max_expires) : 0;
    return VERDICT_NONE;
}

/* RFC 3327 */
static bool read_path(const struct sip_msg *msg, char **path)
{
    struct sip_values values = sip_values_of(msg, SIP_H_PATH);
    GString *joined = g_string_new(NULL);
    struct sip_address address;
    struct sip_uri uri;
    bool valid = true;

    for (struct str value; valid && sip_next_value(&values, &value);) {
        valid = sip_parse_address(value, &address) && sip_parse_uri(address.uri, &uri) &&
                sip_uri_is_sip(&uri);
        if (valid)
            g_string_append_printf(joined, "%s<%.*s>", joined->len ? "," : "",
                                   STR_FMT(address.uri));
    }
    valid &= joined->len <= LONGEST_PATH;
    *path = g_string_free(joined, FALSE);
    return valid;
}

static bool requires_unknown(const struct sip_msg *msg, GString *headers)
{
    struct sip_values tags = sip_values_of(msg, SIP_H_REQUIRE);
    size_t before = headers->len;

    for (struct str tag; sip_next_value(&tags, &tag);) {
        g_autofree char *text = text_unfolded(tag);
        if (!str_eq_nocase(tag, STR("path")))
            g_string_append_printf(headers, "Unsupported: %s\r\n", text);
    }
    return headers->len > before;
}

enum verdict registration_read(const struct message *request, struct registration *registration,
                               GString *headers)
{
    struct sip_values values = sip_values_of(&request->msg, SIP_H_CONTACT);
    uint32_t seconds = str_leading_u32(sip_value(&request->msg, SIP_H_EXPIRES),
                                       request->runtime->config->registrar.default_expires);
    enum verdict verdict = VERDICT_NONE;
    int index = 0;

    *registration = (struct registration){.contacts = g_ptr_array_new_with_free_func(binding_free)};
    if (!read_path(&request->msg, &registration->path))
        return bad_register(headers, "A Path is malformed");
    if (requires_unknown(&request->msg, headers))
        return VERDICT_BAD_EXTENSION;

    for (struct str value; !verdict && sip_next_value(&values, &value); index++) {
        if (index == 2 * API_MAX_TARGETS)
            return VERDICT_BINDINGS_FULL;
        if (str_eq(value, STR("*")))
            registration->remove_all = true;
        else
            verdict = read_contact(request, value, seconds, registration, headers);
    }
    if (!verdict && registration->remove_all && (seconds || index > 1))
        return bad_register(headers, "Contact: * stands alone, and needs Expires: 0");
    return verdict;
}

void registration_clear(struct registration *registration)
{
    g_ptr_array_unref(registration->contacts);
    g_free(registration->path);
}
