#include "control/sip/registrar/user_import.h"

#include "control/sip/registrar/bindings.h"
#include "control/store/db_files.h"
#include "control/store/redis/replica.h"

#define PAUSE_MS 1
#define LOOK_AGAIN_MS 500
/* How long the pages must lie untouched before they are another node's to finish, or to drop. */
#define TAKE_OVER_US (5LL * G_USEC_PER_SEC)
#define ABANDONED_US (60LL * G_USEC_PER_SEC)
#define MOST_WORDS (2 + 2 * DIGEST_ALGORITHMS)
#define OLDEST_UNACCEPTED \
    "SELECT id FROM import_pages WHERE id NOT IN imports ORDER BY rowid LIMIT 1"

struct waiter {
    settled_fn *settled;
    void *argument;
};

struct importer {
    struct store_job step;
    struct store *store;
    const struct users *users;
    struct outcome {
        bool looked, accepted, has_pages, advanced;
    } outcome; /* of the last step */

    /* The main thread's. */
    struct timer pause;
    bool stepping, unfinished;
    GArray *waiters;

    /* The store's thread's. */
    char *finishing, *dropping; /* ids */
    int64_t pages, since;       /* how many there are, and from when */
};

static char *first_text(struct db *db, sqlite3_stmt *rows)
{
    char *text = NULL;

    while (db_next(db, rows))
        text = text_dup(db_bytes(rows, 0));
    return text;
}

static void remember(char **place, const char *id)
{
    char *copy = g_strdup(id);

    g_free(*place);
    *place = copy;
}

static void add_user(struct importer *importer, char *line)
{
    const char *words[MOST_WORDS] = {0};
    size_t count = 0;

    while (line && count < MOST_WORDS)
        words[count++] = strsep(&line, " ");
    if (count != MOST_WORDS && count != MOST_WORDS - DIGEST_ALGORITHMS)
        return;
    users_set_hashes(importer->users, words[1], words[0],
                     &(struct hashes){{words[2], words[3]}, {words[4], words[5]}});
    store_share(importer->store, &registrar_kinds[SHARED_USER], words[0], words[1]);
    if (count == MOST_WORDS)
        store_share(importer->store, &registrar_kinds[SHARED_FULL_NAME], words[0], words[1]);
}

/* Returns the users of the page that it has removed, or NULL if there is none. */
static char *take_page(struct importer *importer, const char *id)
{
    struct db *db = &importer->store->db;
    g_autofree char *number = first_text(
        db,
        db_query(db, "SELECT number FROM import_pages WHERE id = ? ORDER BY 1 LIMIT 1", "s", id));

    if (!number)
        return NULL;
    store_share(importer->store, &registrar_kinds[SHARED_IMPORT_PAGE], id, number);
    return first_text(
        db, db_query(db, "DELETE FROM import_pages WHERE id = ? AND number = ? RETURNING users",
                     "ss", id, number));
}

static void finish_page(struct importer *importer, const char *id)
{
    struct db *db = &importer->store->db;
    g_autofree char *users = take_page(importer, id);

    for (char *rest = users; rest;)
        add_user(importer, strsep(&rest, "\t"));
    if (users)
        return;
    db_run(db, db_query(db, "DELETE FROM imports WHERE id = ?", "s", id));
    store_share(importer->store, &registrar_kinds[SHARED_IMPORT], id, "");
}

static bool drop_page(struct importer *importer, int64_t idle)
{
    struct db *db = &importer->store->db;

    if (!importer->dropping && idle > ABANDONED_US)
        importer->dropping = first_text(db, db_query(db, OLDEST_UNACCEPTED, ""));
    g_autofree char *users = importer->dropping ? take_page(importer, importer->dropping) : NULL;
    if (!users && !db->error)
        remember(&importer->dropping, NULL);
    return users;
}

static void step(struct store_job *job, struct db *db)
{
    struct importer *importer = (struct importer *)job;
    const struct replica *replica = importer->store->replica;
    int64_t pages = db_run(db, db_query(db, "SELECT count(*) FROM import_pages", ""));
    g_autofree char *id =
        first_text(db, db_query(db, "SELECT id FROM imports ORDER BY rowid LIMIT 1", ""));
    int64_t now = g_get_monotonic_time();
    /* Otherwise it may lack pages that Redis has. */
    bool is_current = !replica || replica_state(replica) == REPLICA_CURRENT;

    importer->outcome = (struct outcome){!db->error, id != NULL, pages > 0};
    if (pages != importer->pages || !is_current || (!pages && !id))
        importer->since = now;
    importer->pages = pages;
    if (id && (!replica || now - importer->since > TAKE_OVER_US))
        remember(&importer->finishing, id);
    if (is_current && id && g_strcmp0(id, importer->finishing) == 0) {
        finish_page(importer, id);
        importer->outcome.advanced = true;
    } else if (is_current && !id) {
        importer->outcome.advanced = drop_page(importer, now - importer->since);
    }
}

static void submit(void *argument)
{
    struct importer *importer = argument;

    if (importer->stepping)
        return;
    importer->stepping = true;
    importer->outcome = (struct outcome){0};
    store_submit(importer->store, &importer->step);
}

static void release_waiters(struct importer *importer)
{
    gsize count;
    g_autofree struct waiter *waiters = g_array_steal(importer->waiters, &count);

    for (gsize i = 0; i < count; i++)
        waiters[i].settled(waiters[i].argument, importer->unfinished);
}

static void after_step(struct store_job *job, bool committed)
{
    struct importer *importer = (struct importer *)job;
    const struct replica *replica = importer->store->replica;
    struct outcome outcome = importer->outcome;

    importer->stepping = false;
    if (outcome.looked)
        importer->unfinished = outcome.accepted;
    if (replica || outcome.has_pages || importer->unfinished)
        timer_start(&importer->pause, importer->store->runtime->base,
                    committed && outcome.advanced ? PAUSE_MS : LOOK_AGAIN_MS, submit, importer);
    if (!importer->unfinished || !committed || !importer->store->thread ||
        (replica && replica_state(replica) == REPLICA_AWAY))
        release_waiters(importer);
}

void importer_wake(struct importer *importer)
{
    timer_start(&importer->pause, importer->store->runtime->base, LOOK_AGAIN_MS, submit, importer);
}

void importer_wait(struct importer *importer, settled_fn *settled, void *argument)
{
    g_array_append_val(importer->waiters, ((struct waiter){settled, argument}));
    submit(importer);
}

int64_t importer_add_page(struct importer *importer, const char *id, const char *number,
                          const char *users, int64_t left)
{
    struct db *db = &importer->store->db;
    int64_t unused = db_run(db, db_query(db, "PRAGMA freelist_count", "")) *
                     db_run(db, db_query(db, "PRAGMA page_size", ""));
    /* A disk that the import had filled would refuse REGISTERs too. */
    int64_t lacking = 2 * left - unused - db_files_room(sqlite3_db_filename(db->handle, "main"));

    if (lacking > 0)
        return lacking;
    db_run(db, db_query(db, "INSERT OR REPLACE INTO import_pages VALUES (?, ?, ?, zeroblob(?))",
                        "sssi", id, number, users, (int64_t)strlen(users)));
    store_share(importer->store, &registrar_kinds[SHARED_IMPORT_PAGE], id, number);
    return 0;
}

bool importer_accept(struct importer *importer, const char *id, int64_t pages)
{
    struct db *db = &importer->store->db;

    if (db_run(db, db_query(db, "SELECT count(*) FROM import_pages WHERE id = ?", "s", id)) !=
        pages)
        return false;
    db_run(db, db_query(db, "INSERT OR IGNORE INTO imports VALUES (?)", "s", id));
    store_share(importer->store, &registrar_kinds[SHARED_IMPORT], id, "");
    remember(&importer->finishing, id);
    return true;
}

void importer_discard(struct importer *importer, const char *id)
{
    remember(&importer->dropping, id);
}

struct importer *importer_new(struct store *store, const struct users *users)
{
    struct importer *importer = g_new(struct importer, 1);

    *importer = (struct importer){{step, after_step},
                                  store,
                                  users,
                                  .waiters = g_array_new(FALSE, FALSE, sizeof(struct waiter)),
                                  .since = g_get_monotonic_time()};
    /* With Redis they may be those of an import at another node. */
    if (!store->replica)
        importer->dropping = first_text(&store->db, db_query(&store->db, OLDEST_UNACCEPTED, ""));
    timer_start(&importer->pause, store->runtime->base, PAUSE_MS, submit, importer);
    return importer;
}

void importer_free(struct importer *importer)
{
    timer_stop(&importer->pause);
    g_array_unref(importer->waiters);
    g_free(importer->finishing);
    g_free(importer->dropping);
    g_free(importer);
}
