#include "dataplane/api/kept_invites.h"

#include <sys/mman.h>

#include "dataplane/api/shared_file.h"

#define FILE_NAME "kept.invites"
#define HASHES 3
/* It matters only to a sender that cancels before it has had the 100, against RFC 3261 §9.1. */
#define ON_ITS_WAY_SECONDS 8

#define load(word) atomic_load_explicit(word, memory_order_relaxed)
#define store(word, value) atomic_store_explicit(word, value, memory_order_relaxed)

/* The key is a keyed digest, so its parts serve as hashes. */
static uint32_t block_of(enum awaited what, uint64_t transaction)
{
    return what == AWAITS_CANCEL ? transaction % KEPT_CANCEL_BLOCKS
                                 : KEPT_CANCEL_BLOCKS + transaction % KEPT_ACK_BLOCKS;
}

static unsigned counter_of(uint64_t transaction, unsigned hash)
{
    return (transaction >> (20 + 12 * hash) & 0xfff) * KEPT_COUNTERS >> 12;
}

static unsigned stamp_of(uint64_t transaction)
{
    return (transaction >> 56) % KEPT_STAMPS;
}

struct kept_invites *kept_invites_create(const char *run_dir)
{
    return shared_file_create(run_dir, FILE_NAME, sizeof(struct kept_invites));
}

void kept_invites_note_diverted(struct kept_invites *kept, uint64_t transaction, ticks_t now)
{
    store(&kept->blocks[block_of(AWAITS_CANCEL, transaction)].stamps[stamp_of(transaction)],
          ticks_after(now, ON_ITS_WAY_SECONDS));
}

bool kept_invites_may_await(const struct kept_invites *kept, enum awaited what,
                            uint64_t transaction, ticks_t now)
{
    const struct kept_block *block = &kept->blocks[block_of(what, transaction)];
    bool counted = true;

    for (unsigned hash = 0; hash < HASHES; hash++)
        counted &= load(&block->counters[counter_of(transaction, hash)]) != 0;
    return counted || now < load(&block->stamps[stamp_of(transaction)]);
}

struct kept_invites *kept_invites_open(const char *run_dir)
{
    size_t size = sizeof(struct kept_invites);
    struct kept_invites *kept = shared_file_open(run_dir, FILE_NAME, &size);

    if (!kept)
        return NULL;
    if (size != sizeof(*kept)) {
        munmap(kept, size);
        return NULL;
    }
    /* What an earlier control process kept has ended with it. */
    for (size_t i = 0; i < KEPT_CANCEL_BLOCKS + KEPT_ACK_BLOCKS; i++)
        for (unsigned k = 0; k < KEPT_COUNTERS; k++)
            store(&kept->blocks[i].counters[k], 0);
    kept->ack_count = 0;
    kept->awaits_acks = false;
    return kept;
}

void kept_invites_set(struct kept_invites *kept, enum awaited what, uint64_t transaction,
                      bool awaits)
{
    struct kept_block *block = &kept->blocks[block_of(what, transaction)];
    int step = awaits ? 1 : -1;

    for (unsigned hash = 0; hash < HASHES; hash++) {
        _Atomic uint8_t *counter = &block->counters[counter_of(transaction, hash)];
        /* One that has overflowed can no longer tell when it is empty, so it stays. */
        if (load(counter) != UINT8_MAX)
            store(counter, load(counter) + step);
    }
    if (what == AWAITS_ACK && (kept->ack_count += step) == awaits)
        kept->awaits_acks = awaits;
}

void kept_invites_close(struct kept_invites *kept)
{
    if (kept)
        munmap(kept, sizeof(*kept));
}
