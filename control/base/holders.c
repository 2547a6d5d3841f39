#include "control/base/holders.h"

#include "control/base/hash.h"

static guint hash_source(const void *source)
{
    return (guint)keyed_hash(0, (struct str){source, sizeof(struct ip_addr)});
}

static gboolean is_same_source(const void *a, const void *b)
{
    return ip_eq(a, b);
}

static struct ip_addr source_of(const struct ip_addr *addr)
{
    struct ip_addr source = *addr;

    if (!ip_is_v4(addr))
        memset(source.bytes + 8, 0, 8);
    return source;
}

void holders_init(struct holders *holders)
{
    *holders = (struct holders){g_hash_table_new(hash_source, is_same_source), g_ptr_array_new()};
}

void holders_clear(struct holders *holders)
{
    g_hash_table_unref(holders->by_source);
    g_ptr_array_unref(holders->heap);
}

static void place(struct holder **heap, struct holder *holder, guint rank)
{
    heap[holder->rank = rank] = holder;
}

/* Moves it up or down the heap, to where its amount belongs. */
static void sift(struct holders *holders, struct holder *holder)
{
    struct holder **heap = (struct holder **)holders->heap->pdata;
    guint at = holder->rank;

    for (; at && heap[(at - 1) / 2]->amount < holder->amount; at = (at - 1) / 2)
        place(heap, heap[(at - 1) / 2], at);
    for (guint child; (child = 2 * at + 1) < holders->heap->len; at = child) {
        child += child + 1 < holders->heap->len && heap[child + 1]->amount > heap[child]->amount;
        if (heap[child]->amount <= holder->amount)
            break;
        place(heap, heap[child], at);
    }
    place(heap, holder, at);
}

void holders_join(struct holders *holders, struct share *share, const struct ip_addr *addr,
                  uint64_t amount)
{
    struct ip_addr source = source_of(addr);
    struct holder *holder = g_hash_table_lookup(holders->by_source, &source);

    if (!holder) {
        holder = g_new(struct holder, 1);
        *holder = (struct holder){source, .rank = holders->heap->len};
        list_init(&holder->shares);
        g_hash_table_add(holders->by_source, holder);
        g_ptr_array_add(holders->heap, holder);
    }
    *share = (struct share){.holder = holder};
    list_append(&holder->shares, &share->link);
    holders_set(holders, share, amount);
}

void holders_set(struct holders *holders, struct share *share, uint64_t amount)
{
    if (!share->holder || amount == share->amount)
        return;
    holders->total += amount - share->amount;
    share->holder->amount += amount - share->amount;
    share->amount = amount;
    sift(holders, share->holder);
}

void holders_leave(struct holders *holders, struct share *share)
{
    struct holder *holder = share->holder;

    holders_set(holders, share, 0);
    list_remove(&share->link);
    share->holder = NULL;
    if (!holder || list_first(&holder->shares))
        return;
    g_hash_table_remove(holders->by_source, holder);
    g_ptr_array_remove_index_fast(holders->heap, holder->rank);
    if (holder->rank < holders->heap->len) {
        struct holder *moved = holders->heap->pdata[holder->rank];
        moved->rank = holder->rank;
        sift(holders, moved);
    }
    g_free(holder);
}

uint64_t holders_amount(const struct holders *holders, const struct ip_addr *addr)
{
    struct ip_addr source = source_of(addr);
    const struct holder *holder = g_hash_table_lookup(holders->by_source, &source);

    return holder ? holder->amount : 0;
}

struct holder *holders_biggest(const struct holders *holders)
{
    return holders->heap->len ? holders->heap->pdata[0] : NULL;
}

struct share *holders_to_displace(const struct holders *holders, const struct ip_addr *newcomer)
{
    const struct holder *biggest = holders_biggest(holders);

    return biggest && biggest->amount > holders_amount(holders, newcomer) + 1
               ? OWNER_OF(biggest->shares.next, struct share, link)
               : NULL;
}
