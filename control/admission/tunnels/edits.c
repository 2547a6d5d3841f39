#include "control/admission/tunnels/edits.h"

#include "control/base/files.h"
#include "control/config/node_name.h"
#include "control/config/values.h"
#include "dataplane/api/log.h"

#define FILE_NAME "tunnels.json"
#define VERSION 1
/* Only in memory. */
#define UNCLAIMED "unclaimed"

static uint32_t number(json_t *edit, const char *key)
{
    return (uint32_t)json_integer_value(json_object_get(edit, key));
}

static bool flag(json_t *edit, const char *key)
{
    return json_is_true(json_object_get(edit, key));
}

static struct config_tunnel *find(const struct config *config, const char *name)
{
    uint16_t found = config_tunnel_number(config, name);
    return found ? ITEM(config->tunnels, struct config_tunnel, found - 1) : NULL;
}

/* Whichever was changed last holds: the file, or the running node. */
static bool is_resize_of(json_t *edit, const struct config_tunnel *tunnel)
{
    return json_object_get(edit, "instead_of") &&
           number(edit, "instead_of") == tunnel->file_capacity;
}

static void lay_one(const char *name, json_t *edit, struct config *config)
{
    struct config_tunnel *tunnel = find(config, name);

    if (!tunnel && flag(edit, "added") && config->tunnels->len < API_MAX_TUNNELS) {
        struct config_tunnel added = {
            .name = {g_strdup(name)},
            .to = {g_strdup(json_string_value(json_object_get(edit, "to")))},
            .capacity = number(edit, "capacity"),
            .peak = number(edit, "peak"),
            .max_burst = number(edit, "max_burst"),
            .latency = number(edit, "latency"),
            .resource_class = number(edit, "class"),
            .added = true,
            .down = flag(edit, "down")};
        g_array_append_val(config->tunnels, added);
    } else if (tunnel) {
        tunnel->down = flag(edit, "down");
        if (is_resize_of(edit, tunnel))
            tunnel->capacity = number(edit, "capacity");
    }
}

void tunnel_edits_lay_over(json_t *by_name, struct config *config)
{
    const char *name;
    json_t *edit;

    for (guint i = config->tunnels->len; i-- > 0;) {
        struct config_tunnel *tunnel = ITEM(config->tunnels, struct config_tunnel, i);
        tunnel->capacity = tunnel->file_capacity;
        tunnel->down = false;
        if (tunnel->added) {
            g_free(tunnel->name.text);
            g_free(tunnel->to.text);
            g_array_remove_index(config->tunnels, i);
        }
    }
    json_object_foreach(by_name, name, edit)
        lay_one(name, edit, config);
}

/* Returns what is wrong with it, or NULL. */
static char *check_edit(const struct config *config, const char *name, json_t *edit)
{
    g_autofree char *copy = g_strdup(name);
    g_autofree char *to = g_strdup(json_string_value(json_object_get(edit, "to")));
    g_autofree char *own = name_read(str_of(config->node.uri.text));
    g_autofree char *end = name_read(str_of(to));
    const char *wanted = to ? check_node_uri(&to) : NULL;

    if (!*name || strlen(name) >= API_NAME_SIZE || check_name(&copy))
        return g_strdup_printf("a tunnel's name has 1 to %d letters, digits, '-', '_' and '.'",
                               API_NAME_SIZE - 1);
    if (wanted)
        return g_strdup_printf("where a tunnel leads must be %s", wanted);
    if (name_equal(own, end))
        return g_strdup("a tunnel cannot lead to this node itself");
    if (!json_is_object(edit) || number(edit, "capacity") >= SDP_MAX_RATE)
        return g_strdup("a tunnel's capacity is out of range");
    return NULL;
}

static bool is_well_typed(json_t *edit)
{
    static const char *const flags[] = {"added", "by_router", "down", NULL};
    static const char *const numbers[] = {"capacity", "instead_of", "peak", "max_burst",
                                          "latency",  "class",      NULL};
    const char *key;
    json_t *value;

    json_object_foreach(edit, key, value) {
        bool known = g_strv_contains(flags, key) ? json_is_boolean(value)
                     : g_strv_contains(numbers, key)
                         ? json_is_integer(value) && json_integer_value(value) == number(edit, key)
                         : strcmp(key, "to") == 0 && json_is_string(value);
        if (!known)
            return false;
    }
    return true;
}

/* The edits in the file, or none if there is no file. NULL if it cannot be used. */
static json_t *read_edits(const struct config *config, const char *path, char **error)
{
    if (!file_exists(path))
        return json_object();
    if (!file_make_private(path, error))
        return NULL;
    json_auto_t *file = json_load_file(path, JSON_REJECT_DUPLICATES, NULL);
    json_t *by_name = json_object_get(file, "tunnels");
    bool sound = number(file, "version") == VERSION && json_is_object(by_name);
    const char *name;
    json_t *edit;

    json_object_foreach(by_name, name, edit) {
        g_autofree char *cause = check_edit(config, name, edit);
        sound &= !cause && is_well_typed(edit);
    }
    if (sound)
        return json_incref(by_name);
    *error =
        g_strdup_printf("%s %s", path,
                        number(file, "version") > VERSION
                            ? "is from a newer version of sipweir"
                            : "is damaged; mend it, or remove it to go by the configuration alone");
    return NULL;
}

static char *save(const struct config *config, json_t *by_name)
{
    g_autofree char *path = g_build_filename(config->state_dir.text, FILE_NAME, NULL);
    json_auto_t *file = json_pack("{siso}", "version", VERSION, "tunnels", json_deep_copy(by_name));
    char *damage = NULL;
    const char *name;
    json_t *edit;

    json_decref(read_edits(config, path, &damage));
    if (damage)
        return damage;
    json_object_foreach(json_object_get(file, "tunnels"), name, edit)
        json_object_del(edit, UNCLAIMED);
    g_autofree char *text = json_dumps(file, JSON_INDENT(2));
    return file_replace(path, str_of(text));
}

void tunnel_edits_drop_outdated(struct tunnel_edits *edits)
{
    bool dropped = false;
    const char *name;
    json_t *edit;

    json_object_foreach(edits->by_name, name, edit) {
        const struct config_tunnel *tunnel = find(edits->runtime->config, name);
        bool overruled = flag(edit, "added") ? tunnel && !tunnel->added
                                             : json_object_get(edit, "instead_of") &&
                                                   !(tunnel && is_resize_of(edit, tunnel));
        if (overruled) {
            bool down = flag(edit, "down");
            json_object_clear(edit);
            json_object_set_new(edit, "down", json_boolean(down));
            dropped = true;
        }
    }
    g_autofree char *cause = dropped ? save(edits->runtime->config, edits->by_name) : NULL;
    if (cause)
        log_line("%s", cause);
}

/* With no COPS, no router can come back for them. */
static void await_routers(struct tunnel_edits *edits)
{
    const char *name;
    json_t *edit;
    void *next;

    json_object_foreach_safe(edits->by_name, next, name, edit)
    {
        if (flag(edit, "by_router") && edits->runtime->config->cops.listen.text)
            json_object_set_new(edit, UNCLAIMED, json_true());
        else if (flag(edit, "by_router"))
            json_object_del(edits->by_name, name);
    }
}

bool tunnel_edits_load(struct tunnel_edits *edits, char **error)
{
    g_autofree char *path =
        g_build_filename(edits->runtime->config->state_dir.text, FILE_NAME, NULL);

    if (!(edits->by_name = read_edits(edits->runtime->config, path, error)))
        return false;
    await_routers(edits);
    tunnel_edits_lay_over(edits->by_name, edits->runtime->config);
    tunnel_edits_drop_outdated(edits);
    return true;
}

/* Takes `edit`; NULL removes the tunnel's. */
static char *commit(struct tunnel_edits *edits, const char *name, json_t *edit, bool by_router)
{
    json_auto_t *by_name = json_copy(edits->by_name);

    if (edit)
        json_object_set_new(by_name, name, edit);
    else
        json_object_del(by_name, name);
    char *cause = save(edits->runtime->config, by_name);
    if (cause && !by_router)
        return cause;
    /* The router's word holds even so, until the next restart. */
    if (cause)
        log_line("%s", cause);
    g_free(cause);
    json_decref(edits->by_name);
    edits->by_name = json_incref(by_name);
    tunnel_edits_lay_over(by_name, edits->runtime->config);
    edits->changed(edits->owner);
    return NULL;
}

char *tunnel_add(struct tunnel_edits *edits, const struct config_tunnel *tunnel, bool by_router)
{
    const char *name = tunnel->name.text;
    const struct config_tunnel *old = find(edits->runtime->config, name);
    json_auto_t *edit = json_pack(
        "{sbsbsbss*sIsIsIsIsI}", "added", true, "by_router", by_router, "down", old && old->down,
        "to", tunnel->to.text, "capacity", (json_int_t)tunnel->capacity, "peak",
        (json_int_t)tunnel->peak, "max_burst", (json_int_t)tunnel->max_burst, "latency",
        (json_int_t)tunnel->latency, "class", (json_int_t)tunnel->resource_class);

    char *cause = check_edit(edits->runtime->config, name, edit);
    if (cause)
        return cause;
    if (old &&
        !(by_router && old->added && flag(json_object_get(edits->by_name, name), "by_router")))
        return g_strdup_printf("there is a tunnel %s already", name);
    if (!old && edits->runtime->config->tunnels->len >= API_MAX_TUNNELS)
        return g_strdup_printf("a node may have at most %d tunnels", API_MAX_TUNNELS);
    return commit(edits, name, json_incref(edit), by_router);
}

static char *no_such_tunnel(const char *name)
{
    return g_strdup_printf("there is no tunnel \"%s\"; `sipweirctl tunnels` lists them", name);
}

/* Takes `changes`. */
static char *amend(struct tunnel_edits *edits, const char *name, json_t *changes)
{
    json_object_update_missing(changes, json_object_get(edits->by_name, name));
    return commit(edits, name, changes, flag(changes, "by_router"));
}

char *tunnel_set_capacity(struct tunnel_edits *edits, const char *name, uint32_t capacity)
{
    const struct config_tunnel *tunnel = find(edits->runtime->config, name);

    return tunnel ? amend(edits, name,
                          json_pack("{sIso*}", "capacity", (json_int_t)capacity, "instead_of",
                                    tunnel->added ? NULL : json_integer(tunnel->file_capacity)))
                  : no_such_tunnel(name);
}

char *tunnel_set_down(struct tunnel_edits *edits, const char *name, bool down)
{
    return find(edits->runtime->config, name) ? amend(edits, name, json_pack("{sb}", "down", down))
                                              : no_such_tunnel(name);
}

char *tunnel_remove(struct tunnel_edits *edits, const char *name, bool by_router)
{
    const struct config_tunnel *tunnel = find(edits->runtime->config, name);

    if (!tunnel)
        return no_such_tunnel(name);
    if (!tunnel->added)
        return g_strdup_printf("tunnel %s is in %s; remove it there", name,
                               edits->runtime->config->file);
    if (flag(json_object_get(edits->by_name, name), "by_router") != by_router)
        return g_strdup_printf("tunnel %s is %s", name,
                               by_router ? "the operator's" : "a router's; take it down instead");
    return commit(edits, name, NULL, by_router);
}

bool tunnel_is_unclaimed(const struct tunnel_edits *edits, const char *name)
{
    return flag(json_object_get(edits->by_name, name), UNCLAIMED);
}

void tunnel_edits_drop_unclaimed(void *argument)
{
    struct tunnel_edits *edits = argument;
    json_auto_t *before = json_incref(edits->by_name);
    const char *name;
    json_t *edit;

    json_object_foreach(before, name, edit)
        if (flag(edit, UNCLAIMED))
            g_free(commit(edits, name, NULL, true));
}
