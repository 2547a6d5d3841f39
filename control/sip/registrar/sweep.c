#include "control/sip/registrar/sweep.h"

#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/moves.h"
#include "control/sip/registrar/refreshes.h"

#define PAGE 2048
#define PAUSE_MS 100
#define REST_MS 1000

struct sweep {
    struct store_job job;
    struct registrar *registrar;
    struct timer pause;
    char *after; /* empty at the start of a round */
};

/* Lists what a page of users has to fold, and which have a binding that has expired. */
static void read_page(struct sweep *sweep, GPtrArray *refreshes, GPtrArray *aors)
{
    struct store *store = &sweep->registrar->store;
    g_autoptr(GString) aor = g_string_new(NULL);
    int64_t now = unix_milliseconds();
    sqlite3_stmt *rows = db_query(
        &store->db, "SELECT aor, key, expires, updated FROM bindings WHERE aor > ? ORDER BY aor",
        "s", sweep->after);
    bool more = db_next(&store->db, rows);

    for (unsigned users = 0; more && users < PAGE; users++) {
        bool expired = false;
        append(g_string_truncate(aor, 0), db_bytes(rows, 0));
        do {
            const struct refresh *refresh = refreshes_find(store, text_of(aor), db_bytes(rows, 1),
                                                           sqlite3_column_int64(rows, 3));
            if (refresh)
                g_ptr_array_add(refreshes, (void *)refresh);
            expired |= (refresh ? refresh->expires : sqlite3_column_int64(rows, 2)) <= now;
        } while ((more = db_next(&store->db, rows)) && str_eq(db_bytes(rows, 0), text_of(aor)));
        if (expired)
            g_ptr_array_add(aors, g_strdup(aor->str));
    }
    sqlite3_reset(rows);
    g_free(sweep->after);
    sweep->after = g_strdup(more ? aor->str : "");
}

static void sweep_page(struct store_job *job, struct db *db)
{
    struct sweep *sweep = (struct sweep *)job;
    struct store *store = &sweep->registrar->store;
    g_autoptr(GPtrArray) refreshes = g_ptr_array_new();
    g_autoptr(GPtrArray) aors = g_ptr_array_new_with_free_func(g_free);

    (void)db;
    if (!*sweep->after)
        refreshes_begin_round(store);
    read_page(sweep, refreshes, aors);
    for (guint i = 0; i < refreshes->len; i++)
        refreshes_fold(store, refreshes->pdata[i]);
    for (guint i = 0; i < aors->len; i++) {
        bindings_purge(store, aors->pdata[i]);
        bindings_tell_stored(store, aors->pdata[i]);
    }
    refreshes_trim(store);
    moves_purge(store);
}

static void step(void *argument)
{
    struct sweep *sweep = argument;
    store_submit(&sweep->registrar->store, &sweep->job);
}

static void done(struct store_job *job, bool committed)
{
    struct sweep *sweep = (struct sweep *)job;

    (void)committed;
    timer_start(&sweep->pause, sweep->registrar->runtime->base, *sweep->after ? PAUSE_MS : REST_MS,
                step, sweep);
}

struct sweep *sweep_new(struct registrar *registrar)
{
    struct sweep *sweep = g_new(struct sweep, 1);

    *sweep = (struct sweep){{sweep_page, done}, registrar, .after = g_strdup("")};
    done(&sweep->job, true);
    return sweep;
}

void sweep_free(struct sweep *sweep)
{
    timer_stop(&sweep->pause);
    g_free(sweep->after);
    g_free(sweep);
}
