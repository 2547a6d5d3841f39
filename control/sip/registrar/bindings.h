/* Bindings as they are stored. On the registrar's thread; the store's tally counts them. */
#pragma once

#include "control/link/loader.h"
#include "control/sip/message.h"

enum {
    SHARED_USER,
    SHARED_BINDING,
    SHARED_FULL_NAME,
    SHARED_MOVE,
    SHARED_IMPORT_PAGE,
    SHARED_IMPORT,
};

extern const struct shared_kind registrar_kinds[];
extern const struct store_format registrar_format;

struct binding {
    char *key;    /* names the device, for as long as it stays registered */
    char *uri;    /* as it was registered */
    char *params; /* the Contact's own, less `expires` */
    char *path;
    char *call_id;
    uint32_t cseq;
    uint32_t id;
    int64_t expires, updated; /* Unix time in milliseconds and microseconds */
    int64_t basis;            /* `updated` as its row has it, which a refresh leaves alone */
    uint32_t max_size;
    bool fetches;
    /* It overrules all else: its Accept lacked the type; or, with `fetches`, it answered 415. */
    bool refused;
    struct sip_flow flow;
};

/* The key of another registrar's binding, which was only made through this node, starts so. */
#define FOREIGN_KEY "through "

static inline bool key_is_foreign(struct str key)
{
    return str_starts(key, STR(FOREIGN_KEY));
}

void binding_free(void *binding);
/* Sets its ability to fetch, from its REGISTER. */
void binding_set_accept(struct binding *binding, enum api_accept accept, const struct sip_uri *uri);
/* For one that refreshes `old`: what was learned of a device lasts until it restarts or moves. */
void binding_carry_on(struct binding *binding, const struct binding *old);

/* Those that have not expired, newest first. */
GPtrArray *bindings_load(struct store *store, const char *aor);
/* Deletes those that have expired. The user's refreshes must have been folded. */
void bindings_purge(struct store *store, const char *aor);
void bindings_save(struct store *store, const char *aor, struct binding *binding);
/* The same, and cheaper for one that is likely to be new. */
void bindings_add(struct store *store, const char *aor, struct binding *binding);
/* The same for one that takes the place of `old`, and cheaper if it only refreshes that. */
void bindings_replace(struct store *store, const char *aor, struct binding *binding,
                      const struct binding *old);
void bindings_delete(struct store *store, const char *aor, const struct binding *binding);
/* The dataplane is told that the user has these, or those that are stored, once the job commits. */
void bindings_tell(struct store *store, const char *aor, const GPtrArray *bindings);
void bindings_tell_stored(struct store *store, const char *aor);

/* records.c: bindings as the dataplane is told them. */
uint16_t binding_device(struct str key);
GString *bindings_record(const char *aor, const GPtrArray *bindings);
/* As a loader's `read_page`. */
char *bindings_read_page(struct loader *loader, const char *after, struct evbuffer *out);

static inline int64_t seconds_until(int64_t milliseconds)
{
    return MAX((milliseconds - unix_milliseconds() + 999) / 1000, 0);
}
