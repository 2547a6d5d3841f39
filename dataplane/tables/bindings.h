/* Where registered users are reached: a table of api_bindings by digest_user(). */
#pragma once

#include "dataplane/tables/keys.h"
#include "dataplane/tables/table.h"

enum bindings_result {
    BINDINGS_STORED,
    BINDINGS_MALFORMED,
    BINDINGS_NO_ROOM,
};

/* Takes the record as control sent it. One with no bindings removes the user. */
enum bindings_result bindings_store(struct table *table, const struct keys *keys,
                                    const struct api_bindings *bindings, size_t size);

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
