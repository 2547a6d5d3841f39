#include "dataplane/tables/pins.h"

#include "dataplane/tables/memory.h"

#define FEWEST_PINS 65536
/* An INVITE may ring for so much longer than another request lasts. */
#define RINGING_TICKS (180 * TICKS_PER_SECOND)

union pin_words {
    struct pin pin;
    uint64_t words[PIN_WORDS];
};

bool pins_init(struct pins *pins, uint32_t capacity)
{
    pins->count = max_u32(capacity, FEWEST_PINS) / PIN_WAYS;
    pins->sets = table_memory_map(pins->count * sizeof(*pins->sets));
    return pins->sets;
}

void pins_destroy(struct pins *pins)
{
    table_memory_unmap(pins->sets, pins->count * sizeof(*pins->sets));
}

static struct pin read_pin(const _Atomic uint64_t *entry)
{
    union pin_words read;

    for (unsigned i = 0; i < PIN_WORDS; i++)
        read.words[i] = atomic_load_explicit(&entry[i], memory_order_relaxed);
    read.words[0] ^= read.words[1] ^ read.words[2] ^ read.words[3];
    return read.pin;
}

bool pins_find(const struct pin_set *set, struct pin *pin)
{
    for (unsigned way = 0; way < PIN_WAYS; way++) {
        struct pin found = read_pin(set->entries[way]);
        if (found.transaction == pin->transaction && found.made &&
            (!pin->request || found.request == pin->request)) {
            *pin = found;
            return true;
        }
    }
    return false;
}

void pins_add(struct pin_set *set, const struct pin *pin)
{
    union pin_words new = {*pin};
    uint64_t oldest = UINT64_MAX;
    unsigned chosen = 0;

    for (unsigned way = 0; way < PIN_WAYS; way++) {
        struct pin old = read_pin(set->entries[way]);
        uint64_t rank =
            old.request == pin->request ? 0 : 1ULL + old.made + (old.invite ? RINGING_TICKS : 0);
        if (rank < oldest) {
            oldest = rank;
            chosen = way;
        }
    }
    new.words[0] ^= new.words[1] ^ new.words[2] ^ new.words[3];
    for (unsigned i = 0; i < PIN_WORDS; i++)
        atomic_store_explicit(&set->entries[chosen][i], new.words[i], memory_order_relaxed);
}
