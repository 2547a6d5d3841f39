#include "control/admission/cops/requests.h"

#include "control/admission/management/advert_body.h"
#include "control/admission/management/origin.h"
#include "control/admission/management/qos.h"
#include "control/admission/tunnels/edits.h"

/* The Context's M-Type. */
enum {
    ASKS_FOR_PATH = 1,
    GIVES_TUNNEL,
};

enum {
    INSTALL = 1,
    REMOVE,
};

#define CLIENT_SPECIFIC_DATA 4

/* Counted by reference: its client has one, and so has each answer that it waits for. */
struct state {
    struct pep *pep; /* NULL once it is deleted */
    const struct pdp *pdp;
    GBytes *handle;
    uint32_t context;
    char *call_id, *tunnel;
    char *terms; /* of its path, all but the rates */
    bool deciding;
    unsigned early; /* Requests that came while it was deciding */
};

/* A ClientSI's descriptors. */
struct client_info {
    char *name, *end;
    struct demand demand;
    char rates_key;
    bool has_rates;
    uint32_t latency;
};

static void state_clear(void *argument)
{
    struct state *state = argument;

    g_bytes_unref(state->handle);
    g_free(state->call_id);
    g_free(state->terms);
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

/* The node whose router or own address it is (§4.3.1); else it is a URI. */
static char *end_of(const struct config *config, struct str value)
{
    struct ip_addr wanted;
    struct endpoint at;

    if (!ip_parse(value, &wanted))
        return name_read_exact(value);
    for (guint i = 0; i < config->peers->len; i++) {
        const struct config_peer *peer = ITEM(config->peers, struct config_peer, i);
        if (parse_endpoint(peer->lsr.text ? peer->lsr.text : peer->address.text, 1, &at) &&
            ip_eq(&at.addr, &wanted))
            return name_read(str_of(peer->uri.text));
    }
    return NULL;
}

static bool read_line(const struct config *config, struct descriptor line, struct client_info *info)
{
    /* A tunnel may have no capacity, but a path must have a rate. */
    if (line.key == info->rates_key)
        return !info->has_rates &&
               (info->has_rates = rates_read(line.value, &info->demand.rates)) &&
               (info->demand.rates.rate || line.key == 'c');
    switch (line.key) {
    case 't':
        return !info->name && !memchr(line.value.p, 0, line.value.len) &&
               (info->name = text_dup(line.value));
    case 'e':
        return !info->end && (info->end = end_of(config, line.value));
    case 'r':
        return str_to_u32(line.value, &info->demand.resource_class);
    case 'l':
        return str_to_u32(line.value, &info->latency);
    case 'a':
        info->demand.direction = TWO_WAY;
        return str_eq(line.value, STR("sendrecv"));
    default:
        return line.key;
    }
}

/* The fault's sub-code is the line that is wrong, or the letter that is missing. */
static uint32_t read_info(const struct config *config, const struct cops_message *request,
                          struct client_info *info)
{
    if (request->fault)
        return request->fault;
    if (!request->objects[COPS_CONTEXT].p)
        return COPS_OBJECT_MISSING | COPS_CONTEXT;
    uint16_t kind = (uint16_t)cops_word(request->objects[COPS_CONTEXT], 0);
    struct str rest = request->objects[COPS_CLIENT_SI];

    if (kind != ASKS_FOR_PATH && kind != GIVES_TUNNEL)
        return COPS_BAD_FORMAT;
    info->rates_key = kind == GIVES_TUNNEL ? 'c' : 'b';
    /* Some clients count the padding in the length. */
    while (rest.len && !rest.p[rest.len - 1])
        rest.len--;
    for (struct descriptor line = {0}; descriptor_next(&rest, &line);)
        if (!read_line(config, line, info))
            return COPS_BAD_FORMAT | MIN(line.line, UINT16_MAX);
    if (!info->end || !info->has_rates)
        return COPS_NO_CLIENT_INFO | (uint32_t)(info->end ? info->rates_key : 'e');
    return kind == GIVES_TUNNEL && !info->name ? COPS_NO_CLIENT_INFO | 't' : 0;
}

static void ask_for_path(struct state *state, const struct client_info *info)
{
    struct manager *manager = qos_manager(state->pdp->qos);
    const char *cause = NULL;

    if (!manager->config->node.admits || name_equal(info->end, manager->name)) {
        decide(state, true,
               &(struct outcome){.status = 403, .reason = "This node cannot begin that path"});
        return;
    }
    g_autofree char *terms =
        g_strdup_printf("%s %u %d", info->end, info->demand.resource_class, info->demand.direction);
    if (state->call_id && strcmp(terms, state->terms) != 0) {
        decide(state, true,
               &(struct outcome){.status = 488, .reason = "Only the rates of a path can change"});
        return;
    }
    g_free(state->terms);
    state->terms = g_steal_pointer(&terms);
    struct listener answered = {on_answered, g_rc_box_acquire(state)};
    state->deciding = true;
    if (state->call_id)
        cause = origin_resize(manager, state->call_id, info->demand.rates, answered);
    else
        origin_reserve(manager, &(struct order){.to = info->end,
                                                .demand = info->demand,
                                                .answered = answered,
                                                .lost = {on_lost, g_rc_box_acquire(state)}});
    if (cause)
        on_answered(state, &(struct outcome){.status = 500, .reason = cause});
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
        (state->tunnel || config_tunnel_number(state->pdp->runtime->config, info->name)))
        cause = g_strdup("That name is another tunnel's, or this handle has another");
    else if (!(cause = tunnel_add(state->pdp->edits, &tunnel, true)) && !is_its_own)
        state->tunnel = g_strdup(info->name);
    decide(state, true,
           &(struct outcome){.status = cause ? 403 : 200, .reason = cause ? cause : "OK"});
}

static struct state *state_of(const struct pep *pep, const struct cops_message *message)
{
    struct str handle = message->objects[COPS_HANDLE];
    g_autoptr(GBytes) key = g_bytes_new_static(handle.p, handle.len);
    return g_hash_table_lookup(pep->states, key);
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
    if (!state) {
        state = g_rc_box_new0(struct state);
        *state = (struct state){pep, pep->pdp, g_bytes_new(handle.p, handle.len), context};
        g_hash_table_insert(pep->states, state->handle, state);
    }
    if ((uint16_t)context == ASKS_FOR_PATH)
        ask_for_path(state, info);
    else
        give_tunnel(state, info);
    return 0;
}

void pep_on_request(struct pep *pep, const struct cops_message *request)
{
    struct state *state = state_of(pep, request);
    struct client_info info = {0};

    if (state && state->deciding) {
        state->early++;
        return;
    }
    uint32_t fault = read_info(pep->pdp->runtime->config, request, &info);

    if (fault || (fault = take_request(pep, request, &info)))
        refuse(pep, request->objects[COPS_HANDLE], fault);
    g_free(info.name);
    g_free(info.end);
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
