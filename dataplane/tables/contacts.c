#include "dataplane/tables/contacts.h"

#include "dataplane/sip/uri_compare.h"
#include "dataplane/tables/bindings.h"

_Static_assert(sizeof(void *) == sizeof(uint64_t), "a digest stands in the place of a pointer");

bool contacts_init(struct contacts *contacts, uint32_t capacity, const struct table *bindings,
                   const struct keys *keys)
{
    *contacts = (struct contacts){
        digest_hash_create(capacity, RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF), bindings, keys};
    return contacts->hash;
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
    uint64_t holder = own_name ? 0 : contacts_find(contacts, key);
    void *data = (void *)(uintptr_t)user; /* NOLINT(performance-no-int-to-ptr) */

    if (holder || rte_hash_add_key_data(contacts->hash, &key, data) == 0)
        return;
    rcu_reclaim(contacts->bindings->rcu, true);
    rte_hash_add_key_data(contacts->hash, &key, data);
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
            hash_remove(contacts->hash, contacts->bindings->rcu, key);
    }
}

void contacts_note(struct contacts *contacts, uint64_t user, struct str name,
                   const struct api_bindings *bindings)
{
    struct sip_uri uri;

    for (uint32_t i = 0; i < bindings->count; i++) {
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
    const void *key;
    void *user;

    for (uint32_t at = 0; rte_hash_iterate(contacts->hash, &key, &user, &at) >= 0;) {
        if (digest_hash_find(contacts->bindings->hash, (uintptr_t)user))
            continue;
        hash_remove(contacts->hash, contacts->bindings->rcu, *(const uint64_t *)key);
        /* A removal may move another key into the place that it frees. */
        at--;
    }
}
