/* Which user has registered a Contact: digest_user() by digest_contact(). */
#pragma once

#include "dataplane/tables/keys.h"
#include "dataplane/tables/table.h"

struct contacts {
    struct table users;
    const struct table *bindings;
    const struct keys *keys;
    /* A binding with a limit, or that fetches, has been one that a server may speak for. */
    _Atomic bool any_behind_server;
};

bool contacts_init(struct contacts *contacts, uint32_t capacity, const struct table *bindings,
                   const struct keys *keys);
/* Before and after the user's bindings are replaced by these. `name` is the AOR's user part. */
void contacts_forget(struct contacts *contacts, uint64_t user, const struct api_bindings *bindings);
void contacts_note(struct contacts *contacts, uint64_t user, struct str name,
                   const struct api_bindings *bindings);
/* Forgets those of users who have gone. */
void contacts_sweep(struct contacts *contacts);

/* 0 for none. The user's bindings have the last word. */
static inline uint64_t contacts_find(const struct contacts *contacts, uint64_t contact)
{
    const void *user = table_find(&contacts->users, contact, 0);

    return user ? load_bytes(user, sizeof(uint64_t)) : 0;
}
