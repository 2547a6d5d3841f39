#include "control/admission/management/own_adverts.h"

#include "control/admission/management/topology.h"

/* For the lines that count the domains and give the distance. */
#define DOMAINS_OVERHEAD 24

void own_advert_free(struct own_advert *own_advert)
{
    g_free(own_advert->key);
    g_free(own_advert->core);
    text_free(own_advert->body);
    g_free(own_advert);
}

/* Takes the body. */
static void add_own_adverts(GPtrArray *all, const char *core, unsigned part, int hops,
                            GString *body)
{
    struct own_advert own_advert = {g_strdup_printf("%u %s", part, core ? core : ""),
                                    g_strdup(core), hops, body};
    g_ptr_array_add(all, g_memdup2(&own_advert, sizeof(own_advert)));
}

static void add_tunnels(const struct manager *manager, const struct peer *peer, GPtrArray *all,
                        size_t room)
{
    g_autoptr(GString) body = g_string_new(NULL);
    unsigned part = 0;

    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        struct span span = span_of_own(manager, tunnel);
        size_t before = body->len;
        /* A silent node is still told of the tunnel to it: that is how we learn that it is back. */
        if (!tunnel_is_usable(manager, tunnel) &&
            (tunnel->config->down || !name_equal(tunnel->to, peer->name)))
            continue;
        append_span(body, &span);
        if (before && body->len > room) {
            add_own_adverts(all, NULL, part++, 1, text_copy((struct str){body->str, before}));
            g_string_erase(body, 0, (gssize)before);
        }
    }
    /* Even an empty one, as it is also how a node makes itself known. */
    add_own_adverts(all, NULL, part, 1, g_steal_pointer(&body));
}

static int compare_names(gconstpointer a, gconstpointer b)
{
    return g_ascii_strcasecmp(*(char *const *)a, *(char *const *)b);
}

static void add_domains(GPtrArray *all, const struct advert *reach, size_t room)
{
    GPtrArray *domains = reach->domains;
    size_t spare = DOMAINS_OVERHEAD + strlen(reach->core);

    for (guint next = 0, part = 0; next < domains->len; part++) {
        GString *body = g_string_new(NULL);
        guint first = next;
        do
            g_string_append(g_string_append(g_string_append(body, "d="), domains->pdata[next++]),
                            "\r\n");
        while (next < domains->len && body->len + strlen(domains->pdata[next]) + 4 + spare <= room);
        g_autofree char *count = g_strdup_printf("n=%u\r\n", next - first);
        g_string_prepend(body, count);
        /* Within the draft's four hops, the sender's name tells the distance. */
        if (reach->distance > 1)
            g_string_append_printf(body, "h=%u\r\n", reach->distance);
        add_own_adverts(all, reach->core, part, reach->hops_left, body);
    }
}

/* draft-gibson §4.3.3: those of the Admission Managers that are two hops away. */
GPtrArray *own_adverts_domains(const struct manager *manager)
{
    g_autoptr(GPtrArray) spans = topology_spans(manager, "*", "*");
    g_autoptr(GHashTable) seen = g_hash_table_new(name_hash, name_equal);
    GPtrArray *domains = names_new();

    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = spans->pdata[i];
        const char *domain = name_domain(span->end);
        if (!g_str_has_prefix(span->end, "CM") && !g_hash_table_contains(seen, domain) &&
            !name_equal(span->end, manager->name) && peers_reach(manager, span->start)) {
            names_add(domains, domain);
            g_hash_table_add(seen, domains->pdata[domains->len - 1]);
        }
    }
    g_ptr_array_sort(domains, compare_names);
    return domains;
}

/* Each core's, as the nearest neighbour tells them. */
static void add_cascade(const struct manager *manager, const struct peer *peer, GPtrArray *all,
                        size_t room)
{
    g_autoptr(GPtrArray) reaches = topology_reaches(manager, NULL);
    g_autoptr(GHashTable) told = g_hash_table_new(name_hash, name_equal);

    g_hash_table_add(told, manager->name);
    g_hash_table_add(told, peer->name);
    for (guint i = 0; i < reaches->len; i++) {
        const struct advert *nearest = reaches->pdata[i];
        if (nearest->hops_left < 1 || nearest->distance + 4 > manager->config->node.max_hops ||
            name_equal(nearest->sender, peer->name) || !peers_reach(manager, nearest->sender) ||
            !g_hash_table_add(told, nearest->core))
            continue;
        g_autoptr(GPtrArray) domains = names_new();
        for (guint k = i; k < reaches->len; k++) {
            const struct advert *part = reaches->pdata[k];
            if (name_equal(part->core, nearest->core) && name_equal(part->sender, nearest->sender))
                for (guint d = 0; d < part->domains->len; d++)
                    names_add(domains, part->domains->pdata[d]);
        }
        add_domains(all,
                    &(struct advert){.domains = domains,
                                     .core = nearest->core,
                                     .distance = nearest->distance + 1,
                                     .hops_left = nearest->hops_left},
                    room);
    }
}

GPtrArray *own_adverts_for(const struct peer *peer, GPtrArray *own_domains, size_t room)
{
    const struct manager *manager = peer->manager;
    g_autoptr(GPtrArray) toward_us = topology_spans(manager, peer->name, manager->name);
    GPtrArray *all = g_ptr_array_new();

    add_tunnels(manager, peer, all, room);
    /* Domains go against the tunnels, toward the edge. */
    if (!manager->config->node.admits && (toward_us->len || !peer->downstream)) {
        add_domains(all,
                    &(struct advert){.domains = own_domains,
                                     .core = manager->name,
                                     .hops_left = (int)manager->config->node.max_hops - 2},
                    room);
        add_cascade(manager, peer, all, room);
    }
    return all;
}
