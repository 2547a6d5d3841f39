#include "dataplane/tables/tunnels.h"

#define load(word) atomic_load_explicit(word, memory_order_relaxed)

struct tunnel *tunnels_find(struct tunnels *tunnels, const char name[API_NAME_SIZE])
{
    for (struct tunnel *tunnel = tunnels->slots + 1;
         tunnel < tunnels->slots + ARRAY_SIZE(tunnels->slots) && tunnel->slot; tunnel++)
        if (strncmp(tunnel->name, name, API_NAME_SIZE) == 0)
            return tunnel;
    return NULL;
}

/* One that was never used, or else the empty one that has been out of the policy longest. */
static struct tunnel *vacant_slot(struct tunnels *tunnels)
{
    struct tunnel *oldest = NULL;

    for (size_t slot = 1; slot < ARRAY_SIZE(tunnels->slots); slot++) {
        struct tunnel *tunnel = &tunnels->slots[slot];
        if (!tunnel->slot) {
            tunnel->slot = (uint16_t)slot;
            return tunnel;
        }
        if (tunnel->generation + 1 < tunnels->generation && !tunnel->held && !tunnel->overdraft &&
            (!oldest || tunnel->generation < oldest->generation))
            oldest = tunnel;
    }
    return oldest;
}

struct tunnel *tunnels_configure(struct tunnels *tunnels, const struct api_tunnel *config)
{
    struct tunnel *tunnel = tunnels_find(tunnels, config->name);

    if (!tunnel && !(tunnel = vacant_slot(tunnels)))
        return NULL;
    memcpy(tunnel->name, config->name, sizeof(tunnel->name));
    tunnel->generation = tunnels->generation;
    tunnel->down = config->down;
    tunnel->carries_paths = config->carries_paths;
    tunnel->max_call_rate = config->max_call_rate;
    tunnel->max_source_rate = config->max_source_rate;
    if (atomic_exchange(&tunnel->capacity, config->capacity) > config->capacity)
        tunnels->shrinkings++;
    return tunnel;
}

struct api_tunnel_state tunnel_state(const struct tunnel *tunnel)
{
    uint64_t held = load(&tunnel->held);
    return (struct api_tunnel_state){(uint32_t)held, (uint32_t)(held >> 32),
                                     load(&tunnel->overdraft)};
}

static uint64_t packed(const struct api_tunnel_state *share)
{
    return (uint64_t)share->confirmed << 32 | share->temporary;
}

bool tunnel_resize(struct tunnel *tunnel, struct api_tunnel_state *share, uint32_t confirmed,
                   uint32_t temporary, bool overdraw)
{
    uint32_t wanted = confirmed + temporary;
    uint32_t has = share->temporary + share->confirmed;
    uint64_t held = load(&tunnel->held);
    struct api_tunnel_state next;

    do {
        uint64_t used = (uint32_t)held + (held >> 32);
        uint32_t capacity = load(&tunnel->capacity);
        /* Overdrawn calls are carried too, so what is freed goes to them before a newcomer. */
        if (!overdraw && wanted > share_total(share) &&
            used + load(&tunnel->overdraft) + (wanted - share_total(share)) > capacity)
            return false;
        /* The others may hold more than all of it, if the tunnel has been made smaller. */
        uint32_t within =
            min_u32(wanted, used - has < capacity ? capacity - (uint32_t)(used - has) : 0);
        next.confirmed = min_u32(confirmed, within);
        next.temporary = within - next.confirmed;
        next.overdraft = wanted - within;
    } while (packed(&next) != packed(share) &&
             !atomic_compare_exchange_weak_explicit(&tunnel->held, &held,
                                                    held - packed(share) + packed(&next),
                                                    memory_order_relaxed, memory_order_relaxed));
    if (RARELY(next.overdraft != share->overdraft))
        atomic_fetch_add(&tunnel->overdraft, next.overdraft - share->overdraft);
    *share = next;
    return true;
}

static void post_entry(struct ledger_entry *entry)
{
    if (entry->change)
        atomic_fetch_add_explicit(&entry->tunnel->held, entry->change, memory_order_relaxed);
    entry->change = 0;
}

void ledger_resize(struct tunnel_ledger *ledger, struct tunnel *tunnel,
                   struct api_tunnel_state *share, uint32_t confirmed, uint32_t temporary)
{
    struct ledger_entry *entry = &ledger->entries[tunnel->slot % ARRAY_SIZE(ledger->entries)];
    struct api_tunnel_state next = {.temporary = temporary, .confirmed = confirmed};

    if (RARELY(entry->tunnel != tunnel)) {
        post_entry(entry);
        entry->tunnel = tunnel;
    }
    entry->change += packed(&next) - packed(share);
    ledger->is_open = true;
    *share = next;
}

void ledger_post(struct tunnel_ledger *ledger)
{
    for (size_t i = 0; RARELY(ledger->is_open) && i < ARRAY_SIZE(ledger->entries); i++)
        post_entry(&ledger->entries[i]);
    ledger->is_open = false;
}

static bool is_source(uint64_t entry, uint64_t source)
{
    return entry >> 32 == source >> 32;
}

/* Adds to the source's own entry, or else to a free one. */
static bool source_add(_Atomic uint64_t *set, uint64_t source, uint32_t rate)
{
    for (int claim = 0; claim < 2; claim++) {
        for (int way = 0; way < SOURCE_WAYS; way++) {
            uint64_t entry = set[way];
            while (claim ? (uint32_t)entry == 0 : is_source(entry, source)) {
                uint64_t sum = (uint64_t)(uint32_t)entry + rate;
                if (sum > UINT32_MAX)
                    return false;
                if (atomic_compare_exchange_weak(&set[way], &entry, source >> 32 << 32 | sum))
                    return true;
            }
        }
    }
    return false;
}

bool source_take(struct tunnels *tunnels, uint64_t source, uint32_t rate, uint32_t cap)
{
    _Atomic uint64_t *set = tunnels->sources[source % SOURCE_SETS];
    uint64_t total = 0;

    if (!source_add(set, source, rate))
        return false;
    /* Two workers may each have claimed an entry. Counting after adding, neither overshoots. */
    for (int way = 0; way < SOURCE_WAYS; way++) {
        uint64_t entry = set[way];
        total += is_source(entry, source) ? (uint32_t)entry : 0;
    }
    if (total > cap)
        source_give_back(tunnels, source, rate);
    return total <= cap;
}

void source_give_back(struct tunnels *tunnels, uint64_t source, uint32_t rate)
{
    _Atomic uint64_t *set = tunnels->sources[source % SOURCE_SETS];

    /* What is owed is in the set, though another worker may be moving it between entries. */
    for (int way = 0; rate; way = (way + 1) % SOURCE_WAYS) {
        uint64_t entry = set[way];
        uint32_t part = is_source(entry, source) ? min_u32(rate, (uint32_t)entry) : 0;
        if (part && atomic_compare_exchange_strong(&set[way], &entry, entry - part))
            rate -= part;
    }
}
