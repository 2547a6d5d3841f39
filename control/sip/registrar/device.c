#include "control/sip/registrar/device.h"

#include "dataplane/sip/param.h"
#include "dataplane/sip/uri_compare.h"

struct instance {
    struct str urn; /* empty for none */
    uint32_t reg_id;
};

static struct instance instance_in(const char *params)
{
    return (struct instance){sip_find_param(str_of(params), STR("+sip.instance")),
                             str_leading_u32(sip_find_param(str_of(params), STR("reg-id")), 0)};
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/*
 * The URI in one spelling, leaving out max-size. It is made from the bytes as they came, because
 * libosip2 unescapes a URI, and ends it at %00.
 */
static char *contact_key(const struct sip_uri *uri)
{
    g_autoptr(GPtrArray) params = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *aor = canonical_aor(uri->text);
    g_autofree char *host = aor ? NULL : canonical_host(&uri->host);
    GString *key = g_string_new(uri->scheme == SIP_SCHEME_SIPS ? "sips " : "sip ");

    append(key, str_of(aor ? aor : host));
    append(key, STR(" "));
    append_number(key, uri->host.port);
    for (struct str rest = uri->params; rest.len;) {
        struct str param = str_cut(&rest, ';');
        if (param.len && !str_starts_nocase(param, STR("max-size=")))
            g_ptr_array_add(params, g_ascii_strdown(param.p, (gssize)param.len));
    }
    g_ptr_array_sort(params, by_text);
    for (guint i = 0; i < params->len; i++)
        g_string_append_printf(key, ";%s", (char *)params->pdata[i]);
    append(key, uri->headers);
    return g_string_free(key, FALSE);
}

char *device_key(const struct sip_uri *uri, const char *params)
{
    struct instance instance = instance_in(params);

    if (!instance.urn.len)
        return contact_key(uri);
    g_autofree char *urn = g_ascii_strdown(instance.urn.p, (gssize)instance.urn.len);
    return g_strdup_printf("instance %u %s", instance.reg_id, urn);
}

bool same_contact(const struct binding *a, const struct binding *b)
{
    struct sip_uri one;
    struct sip_uri other;

    return strcmp(a->uri, b->uri) == 0 ||
           (sip_parse_uri(str_of(a->uri), &one) && sip_parse_uri(str_of(b->uri), &other) &&
            sip_uri_equal(&one, &other));
}

bool same_device(const struct binding *a, const struct binding *b)
{
    /* A key that was made of a Contact outlasts that, and proves nothing. */
    if (!g_str_has_prefix(a->key, "sip") && strcmp(a->key, b->key) == 0)
        return true;
    struct instance one = instance_in(a->params);
    struct instance other = instance_in(b->params);
    if (one.urn.len && other.urn.len)
        return one.reg_id == other.reg_id && str_eq_nocase(one.urn, other.urn);
    return same_contact(a, b);
}

bool device_displaces(const struct binding *contact, const struct binding *old)
{
    /* A phone with no reg-id that has changed its Contact may go on to remove the old one. */
    bool tidies_up = !contact->expires && !instance_in(contact->params).reg_id &&
                     strcmp(contact->call_id, old->call_id) == 0 && !same_contact(contact, old);

    return same_device(contact, old) && !tidies_up;
}
