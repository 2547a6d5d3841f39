#include "dataplane/tables/binding_batch.h"

bool binding_batch_add(struct binding_batch *batch, const struct api_record *record)
{
    if (record->type != API_BINDINGS || batch->count == BINDINGS_AT_ONCE ||
        record->size < sizeof(struct api_bindings) ||
        record->size > sizeof(batch->bytes) - batch->used)
        return false;
    batch->records[batch->count++] = (struct api_record){
        API_BINDINGS, memcpy(batch->bytes + batch->used, record->data, record->size), record->size};
    batch->used += api_padded(record->size);
    return true;
}

void binding_batch_fetch(const struct binding_batch *batch, const struct tables *tables)
{
    const struct keys *keys = &tables->keys;
    uint64_t users[BINDINGS_AT_ONCE];
    uint64_t contacts[BINDINGS_AT_ONCE];
    void *found[BINDINGS_AT_ONCE];
    unsigned count = 0;

    for (unsigned i = 0; batch->count > 1 && i < batch->count; i++) {
        const struct api_bindings *bindings = batch->records[i].data;
        struct sip_uri aor;
        struct sip_uri contact;
        if (!bindings_check(bindings, batch->records[i].size, &aor) || !bindings->count ||
            !sip_parse_uri(binding_uri(bindings, bindings->list), &contact) ||
            !sip_uri_is_sip(&contact))
            continue;
        users[count] = digest_user(keys, digest_host(keys, &aor.host), aor.user);
        contacts[count++] = digest_contact(keys, &contact);
    }
    digest_hash_find_many(tables->bindings.hash, users, count, found, 0);
    digest_hash_find_many(tables->contacts.hash, contacts, count, found, 0);
}
