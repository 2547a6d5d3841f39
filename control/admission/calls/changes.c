#include "control/admission/calls/changes.h"

void changes_init(struct changes *changes)
{
    *changes = (struct changes){
        .latest = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL)};
}

void changes_clear(struct changes *changes)
{
    journals_close(&changes->journals);
    g_hash_table_unref(changes->latest);
}

void changes_follow(struct changes *changes, const char *run_dir)
{
    changes_collect(changes);
    journals_close(&changes->journals);
    journals_open(&changes->journals, run_dir);
    for (unsigned i = 0; i < changes->journals.count; i++) {
        changes->positions[i] = changes->saving[i] = changes->journals.list[i].pipe.read;
        changes->inherited[i] = changes->journals.list[i].pipe.written;
    }
}

static void note(struct changes *changes, const struct api_saved_call *call, struct str state,
                 bool inherited)
{
    const struct change *earlier = g_hash_table_lookup(changes->latest, call);
    bool is_first = earlier ? earlier->call.is_first : call->is_first && !inherited;

    /* A call that has come and gone between two saves costs the store nothing. */
    if (is_first && !call->until) {
        g_hash_table_remove(changes->latest, call);
        return;
    }
    struct change *change = g_malloc(sizeof(*change) + state.len);
    change->call = *call;
    change->call.is_first = is_first;
    change->size = (uint32_t)state.len;
    memcpy(change->state, state.p, state.len);
    /* It starts with its key. */
    g_hash_table_add(changes->latest, change);
}

void changes_collect(struct changes *changes)
{
    struct api_record record;

    for (unsigned i = 0; i < changes->journals.count; i++) {
        struct journal *journal = &changes->journals.list[i];
        uint64_t *position = &changes->positions[i];
        uint64_t start = *position;
        /* A worker that writes faster than this reads must not keep it here. */
        while (*position - start < PIPE_SIZE && pipe_read_ahead(&journal->pipe, position, &record))
            if (record.type == API_CALL && API_BODY(&record, struct api_saved_call))
                note(changes, record.data, API_TEXT(&record, struct api_saved_call),
                     *position <= changes->inherited[i]);
        /* A change stays in the journal until it is stored, unless the worker needs the room. */
        if (*position - journal->pipe.read > PIPE_SIZE / 2)
            journal->pipe.read = changes->saving[i] = *position;
        if (journal->lost)
            changes->lost = atomic_exchange(&journal->lost, false);
    }
}

static gboolean is_live(void *change, void *same, void *unused)
{
    (void)same;
    (void)unused;
    return ((const struct change *)change)->call.until != 0;
}

void changes_drop_live(struct changes *changes)
{
    g_hash_table_foreach_remove(changes->latest, is_live, NULL);
}

static int by_key(const void *a, const void *b)
{
    int64_t first = (int64_t)(*(struct change *const *)a)->call.key;
    int64_t second = (int64_t)(*(struct change *const *)b)->call.key;
    return (first > second) - (first < second);
}

GPtrArray *changes_take(struct changes *changes, unsigned most)
{
    GPtrArray *batch = g_ptr_array_new_with_free_func(g_free);
    GHashTableIter latest;
    struct change *change;

    g_hash_table_iter_init(&latest, changes->latest);
    while (batch->len < most && g_hash_table_iter_next(&latest, (void **)&change, NULL)) {
        change->call.is_first = false;
        g_ptr_array_add(batch, change);
        g_hash_table_iter_steal(&latest);
    }
    if (!g_hash_table_size(changes->latest))
        memcpy(changes->saving, changes->positions, sizeof(changes->saving));
    g_ptr_array_sort(batch, by_key);
    return batch;
}

void changes_settle(struct changes *changes, GPtrArray *batch, bool saved)
{
    for (guint i = 0; !saved && i < batch->len; i++)
        if (!g_hash_table_contains(changes->latest, batch->pdata[i]))
            g_hash_table_add(changes->latest, g_steal_pointer(&batch->pdata[i]));
    for (unsigned i = 0; i < changes->journals.count; i++) {
        if (saved)
            changes->journals.list[i].pipe.read = changes->saving[i];
        changes->saving[i] = changes->journals.list[i].pipe.read;
    }
    g_ptr_array_unref(batch);
}
