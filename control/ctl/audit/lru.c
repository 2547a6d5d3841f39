#include "control/ctl/audit/lru.h"

/* FNV-1a */
static guint hash_key(const void *argument)
{
    const struct str *key = argument;
    uint32_t hash = 2166136261U;

    for (size_t i = 0; i < key->len; i++)
        hash = (hash ^ (uint8_t)key->p[i]) * 16777619U;
    return hash;
}

static gboolean same_key(const void *a, const void *b)
{
    return str_eq(*(const struct str *)a, *(const struct str *)b);
}

void cache_init(struct cache *cache, size_t budget, cache_release_fn *release, void *context)
{
    *cache = (struct cache){.index = g_hash_table_new(hash_key, same_key),
                            .budget = budget,
                            .release = release,
                            .context = context};
}

void cache_end(struct cache *cache)
{
    while (cache->by_age.head)
        cache_remove(cache, cache->by_age.head->data);
    g_hash_table_unref(cache->index);
}

void *cache_find(struct cache *cache, struct str key)
{
    struct cache_entry *entry = g_hash_table_lookup(cache->index, &key);

    if (entry) {
        g_queue_unlink(&cache->by_age, &entry->link);
        g_queue_push_tail_link(&cache->by_age, &entry->link);
    }
    return entry;
}

void cache_add(struct cache *cache, struct cache_entry *entry, struct str key)
{
    *entry = (struct cache_entry){.link.data = entry, .key = key};
    g_hash_table_insert(cache->index, &entry->key, entry);
    g_queue_push_tail_link(&cache->by_age, &entry->link);
}

void cache_remove(struct cache *cache, struct cache_entry *entry)
{
    g_hash_table_remove(cache->index, &entry->key);
    g_queue_unlink(&cache->by_age, &entry->link);
    cache->cost -= entry->cost;
    cache->release(cache->context, entry);
}

void cache_charge(struct cache *cache, struct cache_entry *entry, size_t cost)
{
    cache->cost += cost - entry->cost;
    entry->cost = cost;
    while (cache->cost > cache->budget && cache->by_age.head != &entry->link)
        cache_remove(cache, cache->by_age.head->data);
}
