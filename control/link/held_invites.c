#include "control/link/held_invites.h"

#define MOST_FOLLOWER_BYTES (32U << 20)

struct follower {
    deferred_fn *follow;
    void *argument;
    size_t size;
};

struct held_invite {
    uint64_t transaction;
    uint64_t receipt; /* of its submission, once it is given back */
    unsigned copies;  /* that are held */
    struct list link;
    GSList *followers;
};

void held_invites_init(struct held_invites *held, const struct receipts *receipts)
{
    *held = (struct held_invites){receipts,
                                  g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL)};
    list_init(&held->given_back);
}

void held_invites_clear(struct held_invites *held)
{
    g_hash_table_unref(held->by_transaction);
}

/* Forgets those that a worker has since dealt with. */
static struct held_invite *find(struct held_invites *held, uint64_t transaction)
{
    for (struct list *first; (first = list_first(&held->given_back));) {
        struct held_invite *invite = OWNER_OF(first, struct held_invite, link);
        if (!receipts_are_settled(held->receipts, invite->receipt))
            break;
        list_remove(first);
        g_hash_table_remove(held->by_transaction, invite);
    }
    return g_hash_table_lookup(held->by_transaction, &transaction);
}

void held_invites_add(struct held_invites *held, uint64_t transaction)
{
    struct held_invite *invite = find(held, transaction);

    if (!invite) {
        invite = g_new0(struct held_invite, 1);
        invite->transaction = transaction;
        g_hash_table_add(held->by_transaction, invite);
    }
    list_remove(&invite->link);
    invite->copies++;
}

void held_invites_release(struct held_invites *held, uint64_t transaction)
{
    struct held_invite *invite = find(held, transaction);

    if (!invite || --invite->copies)
        return;
    invite->receipt = receipts_latest(held->receipts);
    list_append(&held->given_back, &invite->link);
    GSList *followers = g_steal_pointer(&invite->followers);
    for (const GSList *each = followers; each; each = each->next) {
        const struct follower *follower = each->data;
        held->follower_bytes -= follower->size;
        follower->follow(follower->argument);
    }
    g_slist_free_full(followers, g_free);
}

bool held_invites_have(struct held_invites *held, uint64_t transaction)
{
    return find(held, transaction);
}

bool held_invites_follow(struct held_invites *held, uint64_t transaction, size_t size,
                         deferred_fn *follow, void *argument)
{
    struct held_invite *invite = find(held, transaction);
    struct follower follower = {follow, argument, size};

    if (!invite || !invite->copies) {
        follow(argument);
        return true;
    }
    if (held->follower_bytes + size > MOST_FOLLOWER_BYTES)
        return false;
    held->follower_bytes += size;
    invite->followers = g_slist_prepend(invite->followers, g_memdup2(&follower, sizeof(follower)));
    return true;
}
