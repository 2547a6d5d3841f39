/* Where registered users are reached: a table of api_bindings by digest_user(). */
#pragma once

#include "dataplane/tables/keys.h"
#include "dataplane/tables/table.h"

/* Checks a record as control sent it. Returns how much of it to keep, or 0 if it is malformed. */
size_t bindings_check(const struct api_bindings *bindings, size_t size, struct sip_uri *aor);
/* With no bindings it removes the user. False if there is no room. */
bool bindings_store(struct table *table, uint64_t user, const struct api_bindings *bindings,
                    size_t size);

static inline struct str binding_uri(const struct api_bindings *bindings,
                                     const struct api_binding *binding)
{
    const char *text = (const char *)(bindings->list + bindings->count);
    for (const struct api_binding *before = bindings->list; before < binding; before++)
        text += before->uri_len + before->path_len;
    return (struct str){text, binding->uri_len};
}

static inline struct str binding_path(const struct api_bindings *bindings,
                                      const struct api_binding *binding)
{
    return (struct str){str_end(binding_uri(bindings, binding)), binding->path_len};
}
