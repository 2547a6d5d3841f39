/*
 * Each `strip` and `prepend` that a route has ever had, by number. So a CANCEL can be given its
 * INVITE's Request-URI after a reload has changed the route.
 */
#pragma once

#include "dataplane/tables/keys.h"

#define NUMBER_EDIT_BITS 12
#define NUMBER_UNEDITED 0
/* There was no room for it. */
#define NUMBER_EDIT_UNKNOWN ((1U << NUMBER_EDIT_BITS) - 1)

struct number_edits {
    struct api_number_edit list[NUMBER_EDIT_UNKNOWN];
};

static inline bool number_edit_is_empty(const struct api_number_edit *edit)
{
    return !edit->strip && !edit->prepend[0];
}

/* For the service thread. An entry never changes once it has been written. */
static inline uint16_t number_edits_add(struct number_edits *edits, const struct keys *keys,
                                        const struct api_number_edit *edit)
{
    const unsigned most_tries = 16;

    if (number_edit_is_empty(edit))
        return NUMBER_UNEDITED;
    uint64_t digest = hash_digest(keys->digest, (uint64_t)edit->strip << 32 | DIGEST_NUMBER_EDIT,
                                  API_FIELD(edit->prepend));
    for (unsigned i = 0; i < most_tries; i++) {
        struct api_number_edit *entry = &edits->list[1 + (digest + i) % (NUMBER_EDIT_UNKNOWN - 1)];
        if (number_edit_is_empty(entry))
            *entry = *edit;
        if (entry->strip == edit->strip && strcmp(entry->prepend, edit->prepend) == 0)
            return (uint16_t)(entry - edits->list);
    }
    return NUMBER_EDIT_UNKNOWN;
}
