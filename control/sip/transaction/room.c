#include "control/sip/transaction/room.h"

/* Unless `transaction-memory` says otherwise. */
#define LEAST_BYTES (512UL << 20)
#define BYTES_EACH 2048

/* How far each may fill the bytes, in 64ths. */
enum level {
    LEVEL_ANYBODY = 60,
    LEVEL_FAVOURED = 62, /* an untrusted sender's dialogs, or one that holds little */
    LEVEL_SERVERS = 63,
    LEVEL_SERVER_DIALOGS = 64,
};

void room_init(struct room *room, const struct runtime *runtime)
{
    *room = (struct room){runtime};
    for (size_t side = 0; side < ARRAY_SIZE(room->bytes); side++)
        holders_init(&room->bytes[side]);
}

void room_clear(struct room *room)
{
    for (size_t side = 0; side < ARRAY_SIZE(room->bytes); side++)
        holders_clear(&room->bytes[side]);
}

uint64_t room_bytes(const struct room *room)
{
    uint64_t bytes = 0;

    for (size_t side = 0; side < ARRAY_SIZE(room->bytes); side++)
        bytes += room->bytes[side].total +
                 room->bytes[side].heap->len * (sizeof(struct holder) + RECORD_OVERHEAD);
    return bytes;
}

static bool fits(const struct room *room, size_t size, unsigned level)
{
    const struct config *config = room->runtime->config;
    uint64_t most = config->limits.transaction_memory
                        ? config->limits.transaction_memory
                        : MAX(LEAST_BYTES, (uint64_t)config->limits.transactions * BYTES_EACH);

    return room_bytes(room) + size <= most / 64 * level;
}

static bool holds_little(const struct holders *holders, const struct ip_addr *addr)
{
    const struct holder *biggest = holders_biggest(holders);
    return biggest && 4 * holders_amount(holders, addr) < biggest->amount;
}

bool room_admits(const struct room *room, const struct api_report *request, size_t size,
                 bool is_transaction)
{
    bool of_server = request->flags & API_FROM_SERVER;
    uint64_t active = is_transaction ? room->active[of_server] : 0;
    uint64_t most = room->runtime->config->limits.transactions;

    if (active < most && fits(room, size, of_server ? LEVEL_SERVERS : LEVEL_ANYBODY))
        return true;
    /* Calls that are up must be able to end, however many others try to begin. */
    return (request->flags & API_OF_DIALOG ||
            holds_little(&room->bytes[of_server], &request->source.remote)) &&
           8 * active < 9 * most &&
           fits(room, size, of_server ? LEVEL_SERVER_DIALOGS : LEVEL_FAVOURED);
}

bool room_is_above(const struct room *room, unsigned quarters)
{
    return !fits(room, 0, 16 * quarters);
}

void claim_open(struct claim *claim, struct room *room, const struct api_report *request,
                size_t size)
{
    claim->side = &room->bytes[(request->flags & API_FROM_SERVER) != 0];
    holders_join(claim->side, &claim->share, &request->source.remote, size + RECORD_OVERHEAD);
}

void claim_close(struct claim *claim)
{
    holders_leave(claim->side, &claim->share);
}

bool claim_may_grow(const struct claim *claim, const struct room *room, size_t size)
{
    return fits(room, size,
                claim->side == &room->bytes[true] ? LEVEL_SERVER_DIALOGS : LEVEL_FAVOURED);
}

void claim_grow(struct claim *claim, ssize_t size)
{
    holders_set(claim->side, &claim->share, claim->share.amount + (uint64_t)size);
}

static ssize_t footprint(const struct kept_text *text)
{
    return text ? (ssize_t)text->len + BLOCK_OVERHEAD : 0;
}

void claim_keep(struct claim *claim, struct kept_text **slot, struct str text)
{
    g_autofree struct kept_text *before = *slot;

    *slot = NULL;
    if (text.len) {
        *slot = g_malloc(sizeof(**slot) + text.len);
        (*slot)->len = (uint32_t)text.len;
        memcpy((*slot)->bytes, text.p, text.len);
    }
    claim_grow(claim, footprint(*slot) - footprint(before));
}
