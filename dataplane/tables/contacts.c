#include "dataplane/tables/contacts.h"

#include "dataplane/api/channel.h"
#include "dataplane/sip/uri_compare.h"
#include "dataplane/tables/bindings.h"

bool contacts_init(struct contacts *contacts, uint32_t capacity, const struct table *bindings,
                   const struct keys *keys)
{
    *contacts = (struct contacts){.bindings = bindings, .keys = keys};
    return table_init(&contacts->users, capacity, bindings->rcu);
}

/* A phone may register any URI, and must not draw to itself the calls that are meant for others. */
static bool may_claim(const struct api_binding *binding, const struct sip_uri *uri, bool own_name)
{
    const struct sip_host *host = &uri->host;

    if (!ip_is_set(&binding->flow.remote))
        return true;
    if (!host->numeric)
        return str_ends_nocase(host->text, STR(".invalid"));
    return own_name || ip_eq(&host->addr, &binding->flow.remote) || ip_is_private(&host->addr);
}

/* Phones behind different NATs can have one Contact. The first keeps it, or else its namesake. */
static void add(struct contacts *contacts, uint64_t user, const struct sip_uri *uri, bool own_name)
{
    uint64_t key = digest_contact(contacts->keys, uri);
    uint64_t holder = contacts_find(contacts, key);

    if (!holder || (own_name && holder != user))
        table_set(&contacts->users, key, &user, sizeof(user), UINT32_MAX);
}

static bool has_uri(const struct api_bindings *bindings, struct str uri)
{
    for (uint32_t i = 0; i < bindings->count; i++)
        if (str_eq(binding_uri(bindings, &bindings->list[i]), uri))
            return true;
    return false;
}

void contacts_forget(struct contacts *contacts, uint64_t user, const struct api_bindings *bindings)
{
    const struct api_bindings *old = table_find(contacts->bindings, user, 0);
    struct sip_uri uri;

    for (uint32_t i = 0; old && i < old->count; i++) {
        struct str text = binding_uri(old, &old->list[i]);
        if (has_uri(bindings, text) || !sip_parse_uri(text, &uri) || !sip_uri_is_sip(&uri))
            continue;
        uint64_t key = digest_contact(contacts->keys, &uri);
        if (contacts_find(contacts, key) == user)
            table_remove(&contacts->users, key);
    }
}

static bool matters_behind_server(const struct api_binding *binding)
{
    return (binding->foreign || !ip_is_set(&binding->flow.remote)) &&
           (binding->max_size || binding->fetches == API_ACCEPT_EXTERNAL_BODY);
}

void contacts_note(struct contacts *contacts, uint64_t user, struct str name,
                   const struct api_bindings *bindings)
{
    struct sip_uri uri;

    for (uint32_t i = 0; i < bindings->count; i++) {
        if (!contacts->any_behind_server && matters_behind_server(&bindings->list[i]))
            contacts->any_behind_server = true;
        if (!sip_parse_uri(binding_uri(bindings, &bindings->list[i]), &uri) ||
            !sip_uri_is_sip(&uri))
            continue;
        bool own_name = sip_user_equal(uri.user, name);
        if (may_claim(&bindings->list[i], &uri, own_name))
            add(contacts, user, &uri, own_name);
    }
}

void contacts_sweep(struct contacts *contacts)
{
    uint32_t at = 0;

    for (const struct table_record *record; (record = table_next(&contacts->users, &at));)
        if (!table_record_of(contacts->bindings, load_bytes(record->data, sizeof(uint64_t))))
            table_remove(&contacts->users, record->key);
}
