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

    for (unsigned i = 0; batch->count > 1 && i < batch->count; i++) {
        const struct api_bindings *bindings = batch->records[i].data;
        struct sip_uri aor;
        struct sip_uri contact;
        if (!bindings_check(bindings, batch->records[i].size, &aor) || !bindings->count ||
            !sip_parse_uri(binding_uri(bindings, bindings->list), &contact) ||
            !sip_uri_is_sip(&contact))
            continue;
        digest_index_prefetch(&tables->bindings.index,
                              digest_user(keys, digest_host(keys, &aor.host), aor.user));
        digest_index_prefetch(&tables->contacts.users.index, digest_contact(keys, &contact));
    }
}
