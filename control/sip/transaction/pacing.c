#include "control/sip/transaction/pacing.h"

#include "control/sip/transaction/client.h"

struct hop {
    char *key;
    GQueue branches; /* the first has been sent, or is about to be */
};

static void hop_free(void *argument)
{
    struct hop *hop = argument;

    g_free(hop->key);
    g_free(hop);
}

GHashTable *pacing_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, NULL, hop_free);
}

bool pacing_enter(struct branch *branch)
{
    GHashTable *hops = branch->context->transactions->hops;
    const struct sip_flow *flow = &branch->outcome.hop.flow;
    char text[IP_TEXT_SIZE];
    g_autofree char *key = g_strdup_printf("%s %u", ip_format(&flow->remote, text).p, flow->port);
    struct hop *hop = g_hash_table_lookup(hops, key);

    if (hop && hop->branches.length > branch_config(branch)->limits.pacing_queue)
        return false;
    if (!hop) {
        hop = g_new0(struct hop, 1);
        hop->key = g_steal_pointer(&key);
        g_hash_table_insert(hops, hop->key, hop);
    }
    branch->hop = hop;
    g_queue_push_tail(&hop->branches, branch);
    if (hop->branches.length == 1)
        client_send(branch);
    return true;
}

void pacing_leave(struct branch *branch)
{
    struct hop *hop = g_steal_pointer(&branch->hop);

    if (!hop)
        return;
    bool had_turn = g_queue_peek_head(&hop->branches) == branch;
    g_queue_remove(&hop->branches, branch);
    struct branch *next = g_queue_peek_head(&hop->branches);
    if (!next)
        g_hash_table_remove(branch->context->transactions->hops, hop->key);
    else if (had_turn)
        timer_start(&next->deadline, branch_uses(next)->runtime->base, 0, client_send, next);
}
