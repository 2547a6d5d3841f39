#include "dataplane/tables/bindings.h"

#include "dataplane/api/channel.h"

enum bindings_result bindings_store(struct table *table, const struct keys *keys,
                                    const struct api_bindings *bindings, size_t size)
{
    size_t stored = sizeof(*bindings) + bindings->count * sizeof(bindings->list[0]);
    ticks_t expires = 0;
    struct sip_uri aor;

    if (bindings->count > API_MAX_TARGETS || stored > size)
        return BINDINGS_MALFORMED;
    for (uint32_t i = 0; i < bindings->count; i++) {
        stored += bindings->list[i].uri_len + bindings->list[i].path_len;
        expires = max_u32(expires, bindings->list[i].expires);
        if (bindings->list[i].flow.transport > SIP_TLS)
            return BINDINGS_MALFORMED;
    }
    if (stored >= size ||
        !sip_parse_uri((struct str){(const char *)bindings + stored, size - stored}, &aor) ||
        !sip_uri_is_sip(&aor))
        return BINDINGS_MALFORMED;

    uint64_t key = digest_user(keys, digest_host(keys, &aor.host), aor.user);
    if (!bindings->count)
        table_remove(table, key);
    else if (!table_set(table, key, bindings, stored, expires))
        return BINDINGS_NO_ROOM;
    return BINDINGS_STORED;
}
