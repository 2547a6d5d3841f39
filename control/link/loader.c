#include "control/link/loader.h"

#define BEHIND_PAUSE_MS 5

static void work(struct store_job *job, struct db *db)
{
    struct loader *loader = (struct loader *)job;
    g_autofree char *after = loader->after;

    loader->after = loader->read_page(loader, after, loader->page);
    loader->read = !db->error;
}

static void done(struct store_job *job, bool committed);

static void step(void *argument)
{
    struct loader *loader = argument;

    if (link_is_behind(loader->link)) {
        timer_start(&loader->pause, loader->store->runtime->base, BEHIND_PAUSE_MS, step, loader);
        return;
    }
    if (loader->stale)
        g_clear_pointer(&loader->after, g_free);
    loader->stale = loader->read = false;
    loader->running = true;
    loader->page = evbuffer_new();
    loader->job = (struct store_job){work, done};
    store_submit(loader->store, &loader->job);
}

/* It only reads, so a disk too full for another job's write does not stop it. */
static void done(struct store_job *job, bool committed)
{
    struct loader *loader = (struct loader *)job;
    const struct link_events *events = link_events(loader->link);

    (void)committed;
    loader->running = false;
    if (loader->read && !loader->stale)
        link_send_records(loader->link, loader->page);
    g_clear_pointer(&loader->page, evbuffer_free);
    if (!loader->store->thread)
        return;
    if (!loader->read) {
        g_autofree char *why = g_strdup_printf(
            "cannot read %s", sqlite3_db_filename(loader->store->db.handle, "main"));
        events->failed(events->owner, why);
    } else if (loader->stale || loader->after) {
        timer_start(&loader->pause, loader->store->runtime->base, 0, step, loader);
    } else {
        loader->busy = false;
        if (loader->loaded)
            loader->loaded(loader);
        events->loaded(events->owner);
    }
}

void loader_init(struct loader *loader)
{
    loader->store->send = link_send_records;
    loader->store->link = loader->link;
}

void loader_restart(struct loader *loader)
{
    loader->stale = loader->busy = true;
    if (!loader->running)
        timer_start(&loader->pause, loader->store->runtime->base, 0, step, loader);
}

void loader_clear(struct loader *loader)
{
    timer_stop(&loader->pause);
    g_free(loader->after);
}
