#include "control/config/compile_routes.h"

#include "control/config/node_name.h"
#include "dataplane/sip/siphash.h"

struct api_egress config_compile_egress(const struct config *config,
                                        const struct config_egress *given)
{
    struct api_egress egress = {
        .max_size = given->max_size,
        .tunnel = config_tunnel_number(config, given->tunnel.text),
        .has_remedies = given->oversize,
        .remedies = {given->oversize ? SIP_REMEDY_NONE : SIP_REMEDY_INDIRECT}};

    for (guint i = 0; given->oversize && i < given->oversize->len; i++)
        egress.remedies[i] = (uint8_t)(*ITEM(given->oversize, uint32_t, i) + 1);
    return egress;
}

static struct distinct distinct_new(guint size)
{
    return (struct distinct){
        g_array_new(FALSE, TRUE, size),
        g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, g_free)};
}

/* `bytes` may be fewer than an item has, and the rest is then zeros. */
static uint32_t index_of(struct distinct *distinct, struct str bytes)
{
    g_autoptr(GBytes) key = g_bytes_new(bytes.p, bytes.len);
    const uint32_t *known = g_hash_table_lookup(distinct->indexes, key);
    uint32_t next = distinct->items->len;

    if (known)
        return *known;
    g_hash_table_insert(distinct->indexes, g_steal_pointer(&key), g_memdup2(&next, sizeof(next)));
    g_array_set_size(distinct->items, next + 1);
    memcpy(distinct->items->data + (size_t)next * g_array_get_element_size(distinct->items),
           bytes.p, bytes.len);
    return next;
}

/* A dialog knows its route by this, and must find one that leads to the same place after a reload.
 */
static uint32_t identity_of(const struct config_route *route)
{
    const char *parts[] = {route->match.text, route->to.text, route->trunk.text,
                           route->egress.tunnel.text};
    uint64_t digest = 0;

    for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
        digest = hash_digest((struct hash_key){0}, digest, str_of(parts[i] ? parts[i] : ""));
    return (uint32_t)digest;
}

static uint16_t from_of(const struct config *config, const struct config_route *route)
{
    uint16_t trunk = config_trunk_number(config, route->from.text);

    return trunk ? API_FROM_TRUNK + trunk : config_interface_number(config, route->from.text);
}

bool config_route_is(const struct config *config, const struct config_route *route,
                     const struct api_why *why)
{
    return identity_of(route) == why->route_identity && from_of(config, route) == why->route_from;
}

static uint32_t far_end_of(const struct config *config, const struct config_route *route)
{
    g_autofree char *name =
        route->path.text && config->node.admits ? name_read(str_of(route->path.text)) : NULL;

    return name ? name_digest(name) : 0;
}

static void add_route(struct route_lists *lists, const struct config *config,
                      const struct config_route *given)
{
    struct api_number number = {0};
    struct api_route route;

    /* Padding too, as routes are compared by their bytes. */
    memset(&route, 0, sizeof(route));
    route.identity = identity_of(given);
    route.match = index_of(&lists->matches, str_of(given->match.text));
    route.to = given->to.text ? index_of(&lists->hops, str_of(given->to.text)) : 0;
    route.trunk = config_trunk_number(config, given->trunk.text);
    route.egress = config_compile_egress(config, &given->egress);
    route.far_end = far_end_of(config, given);
    route.external_body = given->external_body;
    route.open = given->open;
    route.has_prefix = given->prefix.text;
    route.from = from_of(config, given);
    route.edit.strip = (uint8_t)given->strip;
    g_strlcpy(route.edit.prepend, given->prepend.text ? given->prepend.text : "",
              sizeof(route.edit.prepend));
    number.route = index_of(&lists->routes, (struct str){(const char *)&route, sizeof(route)});
    g_strlcpy(number.prefix, route.has_prefix ? given->prefix.text : "", sizeof(number.prefix));
    if (route.has_prefix || route.from)
        g_array_append_val(lists->numbers, number);
}

struct route_lists route_lists_of(const struct config *config)
{
    struct route_lists lists = {
        distinct_new(sizeof(struct api_route)), distinct_new(sizeof(struct api_match)),
        distinct_new(sizeof(struct api_hop)), g_array_new(FALSE, FALSE, sizeof(struct api_number))};

    for (guint i = 0; i < config->routes->len; i++)
        add_route(&lists, config, ITEM(config->routes, struct config_route, i));
    return lists;
}

void *route_lists_put(struct route_lists *lists, void *out)
{
    GArray *in_order[] = {lists->routes.items, lists->numbers, lists->matches.items,
                          lists->hops.items};

    for (size_t i = 0; i < ARRAY_SIZE(in_order); i++) {
        if (in_order[i]->len)
            out = mempcpy(out, in_order[i]->data,
                          (size_t)in_order[i]->len * g_array_get_element_size(in_order[i]));
        g_array_unref(in_order[i]);
    }
    g_hash_table_unref(lists->routes.indexes);
    g_hash_table_unref(lists->matches.indexes);
    g_hash_table_unref(lists->hops.indexes);
    return out;
}
