#include "control/sip/registrar/sweep.h"

#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/moves.h"

#define PAGE 2048
#define PAUSE_MS 100
#define REST_MS 1000

struct sweep {
    struct store_job job;
    struct registrar *registrar;
    struct timer pause;
    char *after; /* empty at the start of a round */
};

static void sweep_page(struct store_job *job, struct db *db)
{
    struct sweep *sweep = (struct sweep *)job;
    struct store *store = &sweep->registrar->store;
    g_autoptr(GPtrArray) aors = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *after = g_strdup(sweep->after);
    int64_t now = unix_milliseconds();
    int64_t seen = 0;

    sqlite3_stmt *rows = db_query(
        db,
        "SELECT aor, min(expires) FROM bindings WHERE aor > ? GROUP BY aor ORDER BY aor LIMIT ?",
        "si", after, (int64_t)PAGE);
    for (; db_next(db, rows); seen++) {
        g_free(sweep->after);
        sweep->after = text_dup(db_bytes(rows, 0));
        if (sqlite3_column_int64(rows, 1) <= now)
            g_ptr_array_add(aors, g_strdup(sweep->after));
    }
    for (guint i = 0; i < aors->len; i++) {
        bindings_purge(store, aors->pdata[i]);
        bindings_tell_stored(store, aors->pdata[i]);
    }
    moves_purge(store);
    if (seen < PAGE)
        sweep->after[0] = '\0';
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
