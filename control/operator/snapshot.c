#include "control/operator/snapshot.h"

#include "control/admission/management/peers.h"
#include "control/admission/management/qos.h"
#include "control/operator/ports.h"
#include "control/sip/transaction/transactions.h"
#include "control/sip/transport/streams.h"
#include "control/sip/trunk/trunks.h"

static const char *state_of(const struct overview *view, const struct config_tunnel *tunnel)
{
    g_autofree char *to = name_read(str_of(tunnel->to.text));
    const char *barrier = pair_barrier(view->pair, tunnel->name.text);

    if (tunnel->down || barrier)
        return tunnel->down ? "down" : barrier;
    return to && view->qos && !peers_reach(qos_manager(view->qos), to) ? "silent" : "up";
}

static json_t *tunnel_row(const struct overview *view, const struct config_tunnel *tunnel,
                          const struct api_tunnel_state *state)
{
    json_int_t left = (json_int_t)tunnel->capacity - state->temporary - state->confirmed;

    return json_pack("{sssIsIsIsIsIssss?ss?}", "name", tunnel->name.text, "capacity",
                     (json_int_t)tunnel->capacity, "temporary", (json_int_t)state->temporary,
                     "confirmed", (json_int_t)state->confirmed, "free", MAX(left, 0), "overdraft",
                     (json_int_t)state->overdraft, "state", state_of(view, tunnel), "to",
                     tunnel->to.text, "owner", pair_owner(view->pair, tunnel->name.text));
}

json_t *snapshot_of(const struct overview *view, const struct api_stats *stats)
{
    const GArray *configured = view->runtime->config->tunnels;
    json_t *counts = json_object();
    json_t *sizes = json_array();
    json_t *tunnels = json_array();

    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++)
        json_object_set_new(counts, verdicts[verdict].name,
                            json_integer((json_int_t)stats->verdicts[verdict] +
                                         (json_int_t)view->runtime->verdicts[verdict]));
    for (unsigned i = 0; i < API_SIZE_BUCKETS; i++)
        json_array_append_new(sizes, json_integer((json_int_t)stats->sizes[i]));
    for (guint i = 0; i < configured->len && i < stats->tunnel_count; i++)
        json_array_append_new(tunnels, tunnel_row(view, ITEM(configured, struct config_tunnel, i),
                                                  &stats->tunnels[i]));
    return json_pack("{sososfsososIsIsIsIsI}", "verdicts", counts, "sizes", sizes, "size_sum",
                     (double)stats->size_sum / 1000, "tunnels", tunnels, "trunks",
                     trunks_list(view->trunks), "calls", (json_int_t)stats->calls, "users",
                     (json_int_t)stats->users, "missed", ports_missed(stats), "buffers_in_use",
                     (json_int_t)stats->buffers_in_use, "scanned_generally",
                     (json_int_t)stats->scanned_generally);
}

enum replica_state overview_redis(const struct overview *view)
{
    enum replica_state state = REPLICA_CURRENT;

    for (size_t i = 0; i < ARRAY_SIZE(view->stores) && view->stores[i]; i++)
        state = MIN(state, replica_state(view->stores[i]->replica));
    return state;
}

json_t *overview_holdings(const struct overview *view)
{
    struct streams_usage streams = streams_usage(view->streams);
    struct transactions_usage kept = transactions_usage(view->transactions);

    return json_pack("{sIsIsIsIsI}", "connections", (json_int_t)streams.connections,
                     "stream_buffer_bytes", (json_int_t)streams.bytes, "transactions",
                     (json_int_t)kept.active, "relays", (json_int_t)kept.relays,
                     "transaction_bytes", (json_int_t)kept.bytes);
}
