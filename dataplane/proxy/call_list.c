/* Lists a shard's reservations for `sipweirctl reservations`. */
#include "dataplane/proxy/call_marks.h"
#include "dataplane/proxy/reservations.h"

/* So that a worker is never long away from its ports. */
#define ENTRIES_AT_ONCE 4096

static uint16_t number_in(const struct policy *policy, uint16_t slot)
{
    uint16_t number = (uint16_t)policy->config->tunnel_count;
    while (number && policy->tunnels[number]->slot != slot)
        number--;
    return number;
}

/* One that another node has stored may seem to begin a moment from now. */
static uint32_t age_of(const struct call *call, ticks_t now)
{
    int32_t ticks = (int32_t)(now - call->began);

    return ticks > 0 ? (uint32_t)ticks / TICKS_PER_SECOND : 0;
}

static void put_call(struct reservations *reservations, const struct policy *policy,
                     struct call *call, struct writer *out)
{
    static const char padding[8];
    struct mark_summary marks = marks_summarize(&reservations->calls, call);
    unsigned live = live_legs(marks);
    unsigned used = live | pending_legs(marks);
    char text[CALL_ID_LONGEST];
    struct writer id = writer_on(text, sizeof(text));

    call_put_id(&reservations->calls, call, &id);
    for (unsigned i = 0; i < CALL_LEGS; i++) {
        if (!(used >> i & 1))
            continue;
        struct api_call row = {.share = call->legs[i].share,
                               .age =
                                   call->began ? age_of(call, reservations->now) : API_AGE_UNKNOWN,
                               .tunnel = number_in(policy, call->legs[i].tunnel),
                               .call_id_len = (uint16_t)id.len,
                               .confirmed = live >> i & 1};
        put(out, (struct str){(const char *)&row, sizeof(row)});
        put(out, written(&id));
        put(out, (struct str){padding, api_padded(out->len) - out->len});
    }
}

bool reservations_list(struct reservations *reservations, const struct policy *policy,
                       uint32_t *position, struct writer *out)
{
    struct calls *calls = &reservations->calls;
    size_t largest = CALL_LEGS * api_padded(sizeof(struct api_call) + CALL_ID_LONGEST);
    uint32_t end = min_u32(*position + ENTRIES_AT_ONCE, calls->entry_pool.high_water);

    for (; *position < end && out->len + largest <= out->size; ++*position)
        if (calls->deadlines[*position])
            put_call(reservations, policy, &calls->entries[*position], out);
    return *position >= calls->entry_pool.high_water;
}
