#include "control/admission/cops/requests.h"

#include "control/admission/cops/client_info.h"
#include "control/admission/management/own_path.h"
#include "control/admission/management/qos.h"
#include "control/admission/tunnels/edits.h"

enum {
    INSTALL = 1,
    REMOVE,
};

#define CLIENT_SPECIFIC_DATA 4
/* A stored format: then the Context in hex, and the handle and the client's id in base64. */
#define OWNER_KIND "cops"

/* Counted by reference: its client has one, and so has each answer that it waits for. */
struct state {
    struct pep *pep; /* NULL once it is deleted */
    const struct pdp *pdp;
    GBytes *handle;
    uint32_t context;
    char *call_id, *tunnel;
    bool deciding;
    bool doubted;   /* its client is synchronizing, and has yet to ask for it again */
    unsigned early; /* Requests that came while it was deciding */
};

static void state_clear(void *argument)
{
    struct state *state = argument;

    g_bytes_unref(state->handle);
    g_free(state->call_id);
    g_free(state->tunnel);
}

static void state_unref(struct state *state)
{
    g_rc_box_release_full(state, state_clear);
}

static void state_disown(void *argument)
{
    struct state *state = argument;

    state->pep = NULL;
    state_unref(state);
}

struct pep *pep_new(const struct pdp *pdp, const char *id)
{
    struct pep pep = {pdp, g_strdup(id),
                      g_hash_table_new_full(g_bytes_hash, g_bytes_equal, NULL, state_disown)};
    return g_memdup2(&pep, sizeof(pep));
}

void pep_free(void *argument)
{
    struct pep *pep = argument;

    timer_stop(&pep->linger);
    g_hash_table_unref(pep->states);
    g_free(pep->id);
    g_free(pep);
}

static struct str bytes_text(GBytes *bytes)
{
    return (struct str){g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes)};
}

static void refuse(struct pep *pep, struct str handle, uint32_t fault)
{
    GString *out = cops_begin(COPS_DECISION, COPS_CLIENT_TYPE, true);

    pep->pdp->runtime->verdicts[VERDICT_BAD_COPS]++;
    cops_add(out, COPS_HANDLE, 1, handle);
    cops_add_word(out, COPS_ERROR, fault);
    pep->send(pep->connection, out);
}

static void decide(const struct state *state, bool solicited, const struct outcome *outcome)
{
    struct pep *pep = state->pep;
    g_autoptr(GString) data = g_string_new(NULL);

    if (!pep || !pep->connection)
        return;
    g_string_printf(data, "s=%u %s\r\n", outcome->status, outcome->reason);
    if (state->call_id)
        g_string_append_printf(data, "i=%s\r\n", state->call_id);
    for (guint i = 0; outcome->routers && i < outcome->routers->len; i++) {
        const char *router = outcome->routers->pdata[i];
        g_string_append_printf(data, "h=%s sip:%s\r\n", router ? router : "-",
                               name_at(outcome->path, (int)i));
    }
    GString *out = cops_begin(COPS_DECISION, COPS_CLIENT_TYPE, solicited);
    cops_add(out, COPS_HANDLE, 1, bytes_text(state->handle));
    cops_add_word(out, COPS_CONTEXT, state->context);
    cops_add_word(out, COPS_DECISION_OBJECT,
                  (uint32_t)(outcome->status == 200 ? INSTALL : REMOVE) << 16);
    cops_add(out, COPS_DECISION_OBJECT, CLIENT_SPECIFIC_DATA, text_of(data));
    pep->send(pep->connection, out);
}

static void undo(struct state *state)
{
    g_autofree char *call_id = g_steal_pointer(&state->call_id);

    if (call_id && state->pdp->qos)
        origin_release(qos_manager(state->pdp->qos), call_id, (struct listener){0}, false);
    if (state->tunnel)
        g_free(tunnel_remove(state->pdp->edits, state->tunnel, true));
    g_clear_pointer(&state->tunnel, g_free);
}

static void on_lost(void *argument, const struct outcome *outcome)
{
    struct state *state = argument;

    if (outcome->status && state->call_id) {
        decide(state, false, outcome);
        g_clear_pointer(&state->call_id, g_free);
    }
    state_unref(state);
}

static void on_answered(void *argument, const struct outcome *outcome)
{
    struct state *state = argument;

    state->deciding = false;
    if (outcome->status == 200 && !state->call_id)
        state->call_id = g_strdup(outcome->call_id);
    decide(state, true, outcome);
    /* RFC 2748 §3.2: in the order of the Requests. */
    for (; state->early; state->early--)
        if (state->pep && state->pep->connection)
            refuse(state->pep, bytes_text(state->handle), COPS_BAD_HANDLE);
    if (!state->pep && outcome->status == 200)
        undo(state);
    state_unref(state);
}

static char *owner_of(const struct state *state)
{
    struct str handle = bytes_text(state->handle);
    g_autofree char *handle_text = g_base64_encode((const guchar *)handle.p, handle.len);
    g_autofree char *id = g_base64_encode((const guchar *)state->pep->id, strlen(state->pep->id));

    return g_strdup_printf(OWNER_KIND " %x %s %s", state->context, handle_text, id);
}

static void reserve(struct state *state, struct manager *manager, const struct client_info *info)
{
    g_autofree char *owner = owner_of(state);

    state->deciding = true;
    origin_reserve(manager, &(struct order){.to = info->end,
                                            .demand = info->demand,
                                            .answered = {on_answered, g_rc_box_acquire(state)},
                                            .lost = {on_lost, g_rc_box_acquire(state)},
                                            .owner = owner});
}

/* A client that synchronizes asks for what it has, and is told so without a word to the nodes. */
static void ask_again(struct state *state, const struct own_path *path,
                      const struct client_info *info)
{
    const struct demand *has = &path->demand;
    const struct demand *asks = &info->demand;

    /* A session that is put on hold keeps its room both ways, as a call does. */
    if (!name_equal(info->end, path->to) || asks->resource_class != has->resource_class ||
        (info->has_sdp ? asks->direction > has->direction : asks->direction != has->direction)) {
        decide(state, true,
               &(struct outcome){.status = 488, .reason = "Only the rates of a path can change"});
    } else if (memcmp(&asks->rates, &has->rates, sizeof(has->rates)) == 0) {
        decide(state, true, &(struct outcome){path->call_id, 200, "OK", path->path, path->routers});
    } else {
        state->deciding = true;
        const char *cause = origin_resize(path->manager, path->call_id, asks->rates,
                                          (struct listener){on_answered, g_rc_box_acquire(state)});
        if (cause)
            on_answered(state, &(struct outcome){.status = 500, .reason = cause});
    }
}

static void ask_for_path(struct state *state, const struct client_info *info)
{
    struct manager *manager = qos_manager(state->pdp->qos);
    const struct own_path *path =
        state->call_id ? g_hash_table_lookup(manager->own_paths, state->call_id) : NULL;

    if (!manager->config->node.admits || name_equal(info->end, manager->name)) {
        decide(state, true,
               &(struct outcome){.status = 403, .reason = "This node cannot begin that path"});
    } else if (path) {
        ask_again(state, path, info);
    } else {
        g_clear_pointer(&state->call_id, g_free);
        reserve(state, manager, info);
    }
}

static void give_tunnel(struct state *state, const struct client_info *info)
{
    g_autofree char *to = g_strconcat("sip:", info->end, NULL);
    struct config_tunnel tunnel = {.name = {info->name},
                                   .to = {to},
                                   .capacity = info->demand.rates.rate,
                                   .peak = info->demand.rates.peak,
                                   .max_burst = info->demand.rates.burst,
                                   .latency = info->latency,
                                   .resource_class = info->demand.resource_class};
    bool is_its_own = g_strcmp0(state->tunnel, info->name) == 0;
    g_autofree char *cause = NULL;

    if (!is_its_own &&
        (state->tunnel || (config_tunnel_number(state->pdp->runtime->config, info->name) &&
                           !tunnel_is_unclaimed(state->pdp->edits, info->name))))
        cause = g_strdup("That name is another tunnel's, or this handle has another");
    else if (!(cause = tunnel_add(state->pdp->edits, &tunnel, true)) && !is_its_own)
        state->tunnel = g_strdup(info->name);
    decide(state, true,
           &(struct outcome){.status = cause ? 403 : 200, .reason = cause ? cause : "OK"});
}

static struct state *state_by_handle(const struct pep *pep, struct str handle)
{
    g_autoptr(GBytes) key = g_bytes_new_static(handle.p, handle.len);
    return g_hash_table_lookup(pep->states, key);
}

static struct state *state_of(const struct pep *pep, const struct cops_message *message)
{
    return state_by_handle(pep, message->objects[COPS_HANDLE]);
}

static struct state *state_new(struct pep *pep, struct str handle, uint32_t context)
{
    struct state *state = g_rc_box_new0(struct state);

    *state = (struct state){pep, pep->pdp, g_bytes_new(handle.p, handle.len), context};
    g_hash_table_insert(pep->states, state->handle, state);
    return state;
}

char *pep_id_of_path(const struct own_path *path)
{
    g_auto(GStrv) words = g_strsplit(path->owner, " ", 0);
    gsize size = 0;

    if (g_strv_length(words) != 4 || strcmp(words[0], OWNER_KIND) != 0)
        return NULL;
    g_autofree char *id = (char *)g_base64_decode(words[3], &size);
    return text_dup((struct str){id, size});
}

bool pep_adopt_path(struct pep *pep, struct own_path *path)
{
    g_auto(GStrv) words = g_strsplit(path->owner, " ", 0);
    gsize size = 0;
    g_autofree char *handle = (char *)g_base64_decode(words[2], &size);
    struct state *state = state_by_handle(pep, (struct str){handle, size});

    if (!state)
        state = state_new(pep, (struct str){handle, size},
                          (uint32_t)g_ascii_strtoull(words[1], NULL, 16));
    /* It has asked for another while this one was out of sight. */
    if (state->deciding || state->tunnel ||
        (state->call_id && strcmp(state->call_id, path->call_id) != 0 &&
         g_hash_table_contains(path->manager->own_paths, state->call_id)))
        return false;
    g_free(state->call_id);
    state->call_id = g_strdup(path->call_id);
    path->lost = (struct listener){on_lost, g_rc_box_acquire(state)};
    return true;
}

static uint32_t take_request(struct pep *pep, const struct cops_message *request,
                             const struct client_info *info)
{
    struct state *state = state_of(pep, request);
    struct str handle = request->objects[COPS_HANDLE];
    uint32_t context = cops_word(request->objects[COPS_CONTEXT], 0);

    if (state && (uint16_t)state->context != (uint16_t)context)
        return COPS_BAD_HANDLE;
    if (!state && g_hash_table_size(pep->states) >= pep->pdp->runtime->config->limits.calls)
        return COPS_UNABLE;
    if (!state)
        state = state_new(pep, handle, context);
    if ((uint16_t)context == ASKS_FOR_PATH)
        ask_for_path(state, info);
    else
        give_tunnel(state, info);
    return 0;
}

void pep_on_request(struct pep *pep, const struct cops_message *request)
{
    struct state *state = state_of(pep, request);
    struct client_info info;
    bool is_repeat = state && state->doubted;

    if (state)
        state->doubted = false;
    /* The Decision that is to come answers a repeat too. */
    if (state && state->deciding) {
        state->early = is_repeat ? 0 : state->early + 1;
        return;
    }
    uint32_t fault = client_info_read(pep->pdp->runtime->config, request, &info);

    if (fault || (fault = take_request(pep, request, &info)))
        refuse(pep, request->objects[COPS_HANDLE], fault);
    client_info_clear(&info);
}

static gboolean delete_state(void *handle, void *state, void *unused)
{
    (void)handle;
    (void)unused;
    ((struct state *)state)->pep = NULL;
    undo(state);
    return TRUE;
}

void pep_on_delete(struct pep *pep, const struct cops_message *message)
{
    struct state *state = state_of(pep, message);

    if (state && delete_state(NULL, state, NULL))
        g_hash_table_remove(pep->states, state->handle);
}

void pep_delete_all(struct pep *pep)
{
    g_hash_table_foreach_remove(pep->states, delete_state, NULL);
}

static void doubt(void *handle, void *state, void *unused)
{
    (void)handle;
    (void)unused;
    ((struct state *)state)->doubted = true;
}

void pep_begin_synchronizing(struct pep *pep)
{
    g_hash_table_foreach(pep->states, doubt, NULL);
}

static gboolean delete_if_doubted(void *handle, void *state, void *unused)
{
    return ((struct state *)state)->doubted && delete_state(handle, state, unused);
}

void pep_on_synchronized(struct pep *pep)
{
    g_hash_table_foreach_remove(pep->states, delete_if_doubted, NULL);
}
