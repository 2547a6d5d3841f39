#include "control/admission/management/call_paths.h"

#include "control/admission/management/own_path.h"
#include "control/admission/management/saved_path.h"

/* A stored format: then the call's key in hex, a space, and its Call-ID. */
#define OWNER_KIND "call "
#define FIRST_RETRY_MS 1000
#define CHECK_INTERVAL_MS 30000

struct waiter {
    path_granted_fn *granted;
    void *argument;
};

void call_paths_configure(struct manager *manager)
{
    const GArray *routes = manager->config->routes;

    for (guint i = 0; i < routes->len; i++) {
        const char *uri = ITEM(routes, struct config_route, i)->path.text;
        char *name = uri ? name_read(str_of(uri)) : NULL;
        if (name)
            g_hash_table_replace(manager->far_ends, GUINT_TO_POINTER(name_digest(name)), name);
    }
}

static void tell_waiters(struct call_path *path, bool granted)
{
    for (struct waiter *waiter; (waiter = g_queue_pop_head(&path->waiters)); g_free(waiter))
        waiter->granted(waiter->argument, granted);
}

static void let_go(struct call_path *path)
{
    if (path->own_path)
        path->own_path->answered = path->own_path->lost = (struct listener){0};
    path->own_path = NULL;
    path->held = path->asked = 0;
}

void call_paths_free(void *first)
{
    for (struct call_path *path = first, *next; path; path = next) {
        next = path->next;
        let_go(path);
        tell_waiters(path, false);
        alarm_stop(&path->check);
        g_array_unref(path->attempts);
        g_free(path->call_id);
        g_free(path->to);
        g_free(path);
    }
}

static void on_check(void *argument);

static void check_after(struct call_path *path, uint64_t milliseconds)
{
    alarm_set(&path->check, &path->manager->timers, milliseconds, on_check, path);
}

static void on_check(void *argument)
{
    struct call_path *path = argument;

    path->refused = 0;
    check_after(path, CHECK_INTERVAL_MS);
    path->manager->ops->ask_need(path->manager->host, path->need.call);
}

static void on_answered(void *argument, const struct outcome *outcome);

static char *owner_of(const struct call_path *path)
{
    return g_strdup_printf(OWNER_KIND "%" G_GINT64_MODIFIER "x %s", path->need.call, path->call_id);
}

/* While a call that is up has no path, the store has only this to remember it by. */
static void store_want(struct call_path *path, bool is_wanted)
{
    if (is_wanted == path->is_wanted)
        return;
    g_autofree char *owner = owner_of(path);
    g_autofree char *key =
        g_strdup_printf("%" G_GINT64_MODIFIER "x.%x", path->need.call, name_digest(path->to));

    path->is_wanted = is_wanted;
    if (is_wanted)
        saved_path_keep_want(path->manager, key, owner, path->to);
    else
        saved_path_drop(path->manager, key);
}

static void reserve(struct call_path *path)
{
    g_autofree char *owner = owner_of(path);

    path->own_path = origin_reserve(
        path->manager,
        &(struct order){.to = path->to,
                        .demand = {.rates.rate = path->asked, .direction = TWO_WAY_IF_POSSIBLE},
                        .answered = {on_answered, path},
                        .owner = owner,
                        .urgent = true});
}

/* One request is out at a time. What the call has come to need meanwhile is asked for next. */
static void pursue(struct call_path *path)
{
    const struct api_need *need = &path->need;
    uint32_t wanted = MAX(need->rate, 1);

    store_want(path, need->state == API_CALL_UP && !path->held && !path->is_given_up);
    if (!path->asked && !path->is_given_up && wanted != path->held && wanted != path->refused) {
        path->asked = wanted;
        if (!path->own_path)
            reserve(path);
        else if (origin_resize(path->manager, path->own_path->call_id, (struct rates){wanted},
                               (struct listener){on_answered, path}))
            path->asked = 0;
    }
    /* An offer of no more than was agreed is not refused, even if the path lacks that. */
    if (wanted <= MIN(path->held, path->asked ? path->asked : UINT32_MAX) ||
        (need->state == API_CALL_UP && need->rate <= need->confirmed))
        tell_waiters(path, true);
    else if (!path->asked)
        tell_waiters(path, false);
}

/* A path that has gone silent is sought anew. One that somebody has released stays so. */
static void on_lost(void *argument, const struct outcome *outcome)
{
    struct call_path *path = argument;

    let_go(path);
    path->is_given_up = outcome->status != 408;
    pursue(path);
}

static void take_path(struct call_path *path, struct own_path *own_path)
{
    path->own_path = own_path;
    path->held = own_path->demand.rates.rate;
    own_path->lost = (struct listener){on_lost, path};
}

static void on_refused(struct call_path *path, uint32_t rate)
{
    bool is_overdrawn = rate > path->held && rate == path->need.rate && !path->waiters.length;

    if (!path->held)
        path->own_path = NULL;
    path->refused = rate;
    path->manager->verdicts[VERDICT_PATH_OVERDRAWN] += is_overdrawn && !path->is_overdrawn;
    path->is_overdrawn |= is_overdrawn;
    path->check_interval = CLAMP(2 * path->check_interval, FIRST_RETRY_MS, CHECK_INTERVAL_MS);
    check_after(path, path->check_interval);
}

static void on_answered(void *argument, const struct outcome *outcome)
{
    struct call_path *path = argument;
    uint32_t rate = path->asked;

    path->asked = 0;
    if (outcome->status == 200) {
        take_path(path, path->own_path);
        path->is_overdrawn = false;
        path->check_interval = 0;
    } else {
        on_refused(path, rate);
    }
    pursue(path);
}

static struct call_path *find(const struct manager *manager, uint64_t call, uint32_t far_end)
{
    struct call_path *path = g_hash_table_lookup(manager->call_paths, &call);

    while (path && far_end && name_digest(path->to) != far_end)
        path = path->next;
    return path;
}

static struct call_path *add(struct manager *manager, uint64_t call, const char *to,
                             struct str call_id)
{
    struct call_path *first = find(manager, call, 0);
    struct call_path *path = g_new(struct call_path, 1);

    *path = (struct call_path){.need = {.call = call, .state = API_CALL_RINGING},
                               .manager = manager,
                               .to = g_strdup(to),
                               .call_id = text_dup(call_id),
                               .attempts = g_array_new(FALSE, FALSE, sizeof(uint32_t))};
    check_after(path, CHECK_INTERVAL_MS);
    if (first) {
        path->next = first->next;
        first->next = path;
    } else {
        g_hash_table_add(manager->call_paths, path);
    }
    return path;
}

static void give_back(struct call_path *path)
{
    store_want(path, false);
    if (path->own_path)
        origin_abandon(g_steal_pointer(&path->own_path));
}

static void release(struct call_path *first)
{
    for (struct call_path *path = first; path; path = path->next)
        give_back(path);
    g_hash_table_remove(first->manager->call_paths, first);
}

static void release_one(struct call_path *path)
{
    GHashTable *calls = path->manager->call_paths;
    struct call_path *first = g_hash_table_lookup(calls, path);
    struct call_path **link = &first;

    g_hash_table_steal(calls, first);
    while (*link != path)
        link = &(*link)->next;
    *link = g_steal_pointer(&path->next);
    if (first)
        g_hash_table_add(calls, first);
    give_back(path);
    call_paths_free(path);
}

static bool take_attempt(struct call_path *path, uint32_t attempt)
{
    for (guint i = 0; i < path->attempts->len; i++) {
        if (*ITEM(path->attempts, uint32_t, i) == attempt) {
            g_array_remove_index_fast(path->attempts, i);
            return true;
        }
    }
    return false;
}

/* A path goes with the last INVITE that took it, though the call may go on by another fork. */
static void on_final(struct manager *manager, const struct api_need *need)
{
    struct call_path *path = find(manager, need->call, 0);

    while (path && !take_attempt(path, need->attempt))
        path = path->next;
    if (path && need->status < 300)
        path->is_answered = true;
    else if (path && !path->is_answered && !path->attempts->len)
        release_one(path);
}

/* A call that is up has its path, wherever its route has come to lead since. */
static void on_offer(struct manager *manager, const struct api_need *need, struct str call_id)
{
    const char *to = g_hash_table_lookup(manager->far_ends, GUINT_TO_POINTER(need->far_end));
    struct call_path *path =
        find(manager, need->call, need->state == API_CALL_UP ? 0 : need->far_end);

    if (!path && to)
        path = add(manager, need->call, to, call_id);
    if (path) {
        path->is_answered |= need->state == API_CALL_UP;
        path->is_given_up = false;
        path->refused = 0;
    }
}

void call_paths_note(struct manager *manager, const struct api_need *need, struct str call_id)
{
    bool is_live = need->state == API_CALL_RINGING || need->state == API_CALL_UP;

    if (is_live && need->far_end)
        on_offer(manager, need, call_id);
    if (is_live && need->status)
        on_final(manager, need);
    struct call_path *first = find(manager, need->call, 0);
    if (first && !is_live &&
        (need->state == API_CALL_ENDED || first->need.state == API_CALL_UP ||
         manager->timers.now >= manager->unknown_calls_until)) {
        release(first);
        return;
    }
    for (struct call_path *path = first; path && is_live; path = path->next) {
        path->refused = need->rate == path->need.rate ? path->refused : 0;
        path->need = *need;
        pursue(path);
    }
}

void call_paths_await(struct manager *manager, struct path_offer offer, path_granted_fn *granted,
                      void *argument)
{
    struct call_path *path = find(manager, offer.call, offer.far_end);

    /* With no far end, it is of a dialog that a fork with no path has made. */
    if (!path && !(path = find(manager, offer.call, 0))) {
        granted(argument, !offer.far_end);
        return;
    }
    if (offer.attempt && !path->is_answered) {
        take_attempt(path, offer.attempt);
        g_array_append_val(path->attempts, offer.attempt);
    }
    g_queue_push_tail(&path->waiters,
                      g_memdup2(&(struct waiter){granted, argument}, sizeof(struct waiter)));
    pursue(path);
}

void call_paths_check(struct manager *manager)
{
    GHashTableIter each;
    struct call_path *first;

    for (g_hash_table_iter_init(&each, manager->call_paths);
         g_hash_table_iter_next(&each, (void **)&first, NULL);)
        manager->ops->ask_need(manager->host, first->need.call);
}

void call_paths_expect_unknown(struct manager *manager)
{
    const struct config *config = manager->config;

    manager->unknown_calls_until =
        manager->timers.now + seconds_ms(config->timers.timer_c + config->timers.transaction);
}

/* NULL if it has one to there already. */
static struct call_path *restore(struct manager *manager, const char *owner, const char *to)
{
    char *end = NULL;
    uint64_t call = g_ascii_strtoull(owner + strlen(OWNER_KIND), &end, 16);

    if (find(manager, call, name_digest(to)))
        return NULL;
    struct call_path *path = add(manager, call, to, str_trim(str_of(end)));
    path->is_answered = true;
    manager->ops->ask_need(manager->host, call);
    return path;
}

bool call_paths_adopt(struct own_path *own_path)
{
    if (!g_str_has_prefix(own_path->owner, OWNER_KIND))
        return false;
    struct call_path *path = restore(own_path->manager, own_path->owner, own_path->to);

    /* It was given another while this one was out of sight. */
    if (!path) {
        origin_abandon(own_path);
        return true;
    }
    take_path(path, own_path);
    path->need.rate = path->held;
    return true;
}

void call_paths_resume(struct manager *manager, const char *owner, const char *to)
{
    struct call_path *path =
        g_str_has_prefix(owner, OWNER_KIND) ? restore(manager, owner, to) : NULL;

    if (path)
        path->is_wanted = true;
}

bool call_paths_own(const struct manager *manager, const char *call_id)
{
    const struct own_path *path = g_hash_table_lookup(manager->own_paths, call_id);

    return path && path->owner && g_str_has_prefix(path->owner, OWNER_KIND);
}

bool call_paths_refuse_waiting(struct manager *manager)
{
    GHashTableIter each;
    struct call_path *path;
    bool any = false;

    for (g_hash_table_iter_init(&each, manager->call_paths);
         g_hash_table_iter_next(&each, (void **)&path, NULL);) {
        for (; path; path = path->next) {
            any |= path->waiters.length;
            tell_waiters(path, false);
        }
    }
    return any;
}
