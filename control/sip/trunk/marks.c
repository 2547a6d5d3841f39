#include "control/sip/trunk/marks.h"

#include "control/store/redis/replica.h"

#define LOOK_MS 200

struct marks {
    struct store *store;
    const struct pair *pair;
    GHashTable *set;
    deferred_fn *changed;
    void *argument;
    struct timer next_look;
    uint64_t writes;
    unsigned rounds;   /* of the replica, at the last look */
    bool was_followed; /* likewise */
};

struct write {
    struct store_job job;
    struct store *store;
    bool present;
    char mark[];
};

struct look {
    struct store_job job;
    struct marks *marks;
    uint64_t writes;
    GHashTable *found;
};

static GHashTable *read_marks(struct db *db)
{
    GHashTable *set = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    sqlite3_stmt *rows = db_query(db, "SELECT mark FROM server_marks", "");

    while (db_next(db, rows))
        g_hash_table_add(set, g_strdup(db_text(rows, 0)));
    return set;
}

static bool is_same_set(GHashTable *a, GHashTable *b)
{
    GHashTableIter each;
    void *mark;

    for (g_hash_table_iter_init(&each, a); g_hash_table_iter_next(&each, &mark, NULL);)
        if (!g_hash_table_contains(b, mark))
            return false;
    return g_hash_table_size(a) == g_hash_table_size(b);
}

static void look_work(struct store_job *job, struct db *db)
{
    ((struct look *)job)->found = read_marks(db);
}

static void look_later(struct marks *marks);

static void look_done(struct store_job *job, bool committed)
{
    g_autofree struct look *look = (struct look *)job;
    g_autoptr(GHashTable) found = look->found;
    struct marks *marks = look->marks;

    /* A write that was made meanwhile is not in what was read. */
    if (!committed || look->writes != marks->writes) {
        marks->was_followed = true;
    } else if (!is_same_set(found, marks->set)) {
        g_hash_table_unref(marks->set);
        marks->set = g_steal_pointer(&found);
        marks->changed(marks->argument);
    }
    look_later(marks);
}

/* An active node looks once more as it takes over, and after each time without Redis. */
static void on_look(void *argument)
{
    struct marks *marks = argument;
    unsigned rounds = replica_rounds(marks->store->replica);
    bool wanted = marks_are_followed(marks) || marks->was_followed || rounds != marks->rounds;
    struct look look = {{look_work, look_done}, marks, marks->writes};

    marks->rounds = rounds;
    marks->was_followed = marks_are_followed(marks);
    if (wanted)
        store_submit(marks->store, g_memdup2(&look, sizeof(look)));
    else
        look_later(marks);
}

static void look_later(struct marks *marks)
{
    timer_start(&marks->next_look, marks->store->runtime->base, LOOK_MS, on_look, marks);
}

struct marks *marks_new(struct store *store, const struct pair *pair)
{
    struct marks *marks = g_new(struct marks, 1);

    *marks = (struct marks){store, pair, read_marks(&store->db)};
    if (store->replica)
        look_later(marks);
    return marks;
}

void marks_on_change(struct marks *marks, deferred_fn *changed, void *argument)
{
    marks->changed = changed;
    marks->argument = argument;
}

void marks_free(struct marks *marks)
{
    timer_stop(&marks->next_look);
    g_hash_table_unref(marks->set);
    g_free(marks);
}

bool marks_has(const struct marks *marks, const char *mark)
{
    return g_hash_table_contains(marks->set, mark);
}

static void write_work(struct store_job *job, struct db *db)
{
    static const struct shared_kind kind = MARKS_KIND;
    const struct write *write = (struct write *)job;

    db_run(db,
           db_query(db,
                    write->present ? "INSERT OR IGNORE INTO server_marks VALUES (?)" : kind.remove,
                    "s", write->mark));
    store_share_in_time(write->store, &kind, write->mark);
}

void marks_set(struct marks *marks, const char *mark, bool present)
{
    if (marks_has(marks, mark) == present || marks_are_followed(marks))
        return;
    if (present)
        g_hash_table_add(marks->set, g_strdup(mark));
    else
        g_hash_table_remove(marks->set, mark);
    struct write *write = g_malloc(sizeof(*write) + strlen(mark) + 1);
    *write = (struct write){{write_work, store_job_free}, marks->store, present};
    g_stpcpy(write->mark, mark);
    marks->writes++;
    store_submit(marks->store, &write->job);
}

static int compare_marks(gconstpointer first, gconstpointer second)
{
    return strcmp(*(char *const *)first, *(char *const *)second);
}

char **marks_list(const struct marks *marks, const char *start)
{
    GPtrArray *list = g_ptr_array_new();
    GHashTableIter each;
    void *mark;

    for (g_hash_table_iter_init(&each, marks->set); g_hash_table_iter_next(&each, &mark, NULL);)
        if (g_str_has_prefix(mark, start))
            g_ptr_array_add(list, g_strdup(mark));
    g_ptr_array_sort(list, compare_marks);
    g_ptr_array_add(list, NULL);
    return (char **)g_ptr_array_free(list, FALSE);
}

bool marks_are_followed(const struct marks *marks)
{
    return marks->store->replica && !pair_is_active(marks->pair);
}

char *mark_of_flow(const char *start, const struct sip_flow *flow)
{
    char host[IP_TEXT_SIZE];

    return g_strdup_printf("%s%s/%s:%u", start, sip_transport_name(flow->transport).p,
                           ip_format_host(&flow->remote, host).p, flow->port);
}

bool mark_read_flow(const char *text, struct sip_flow *flow)
{
    struct str rest = str_of(text);
    enum sip_transport transport = sip_transport_of(str_cut(&rest, '/'));
    struct endpoint at;

    if (transport > SIP_TLS || !rest.len || !parse_endpoint(rest.p, 0, &at))
        return false;
    *flow = (struct sip_flow){at.addr, .port = at.port, .transport = transport};
    return true;
}
