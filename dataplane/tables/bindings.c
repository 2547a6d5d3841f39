#include "dataplane/tables/bindings.h"

#include "dataplane/api/channel.h"

size_t bindings_check(const struct api_bindings *bindings, size_t size, struct sip_uri *aor)
{
    size_t stored = sizeof(*bindings) + bindings->count * sizeof(bindings->list[0]);

    if (bindings->count > API_MAX_TARGETS || stored > size)
        return 0;
    for (uint32_t i = 0; i < bindings->count; i++) {
        stored += bindings->list[i].uri_len + bindings->list[i].path_len;
        if (bindings->list[i].flow.transport > SIP_TLS)
            return 0;
    }
    bool sound = stored < size &&
                 sip_parse_uri((struct str){(const char *)bindings + stored, size - stored}, aor) &&
                 sip_uri_is_sip(aor);
    return sound ? stored : 0;
}

bool bindings_store(struct table *table, uint64_t user, const struct api_bindings *bindings,
                    size_t size)
{
    ticks_t expires = 0;

    for (uint32_t i = 0; i < bindings->count; i++)
        expires = max_u32(expires, bindings->list[i].expires);
    if (expires)
        return table_set(table, user, bindings, size, expires);
    table_remove(table, user);
    return true;
}
