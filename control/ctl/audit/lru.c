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

void lru_init(struct lru *lru, size_t budget, lru_release_fn *release, void *context)
{
    *lru = (struct lru){.index = g_hash_table_new(hash_key, same_key),
                        .budget = budget,
                        .release = release,
                        .context = context};
}

void lru_end(struct lru *lru)
{
    while (lru->by_age.head)
        lru_remove(lru, lru->by_age.head->data);
    g_hash_table_unref(lru->index);
}

void *lru_find(struct lru *lru, struct str key)
{
    struct lru_entry *entry = g_hash_table_lookup(lru->index, &key);

    if (entry) {
        g_queue_unlink(&lru->by_age, &entry->link);
        g_queue_push_tail_link(&lru->by_age, &entry->link);
    }
    return entry;
}

void lru_add(struct lru *lru, struct lru_entry *entry, struct str key)
{
    *entry = (struct lru_entry){.link.data = entry, .key = key};
    g_hash_table_insert(lru->index, &entry->key, entry);
    g_queue_push_tail_link(&lru->by_age, &entry->link);
}

void lru_remove(struct lru *lru, struct lru_entry *entry)
{
    g_hash_table_remove(lru->index, &entry->key);
    g_queue_unlink(&lru->by_age, &entry->link);
    lru->cost -= entry->cost;
    if (lru->release)
        lru->release(lru->context, entry);
    g_free(entry);
}

void lru_charge(struct lru *lru, struct lru_entry *entry, size_t cost)
{
    lru->cost += cost - entry->cost;
    entry->cost = cost;
    while (lru->cost > lru->budget && lru->by_age.head != &entry->link)
        lru_remove(lru, lru->by_age.head->data);
}
