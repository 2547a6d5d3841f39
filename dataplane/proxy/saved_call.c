#include "dataplane/proxy/saved_call.h"

#include "dataplane/proxy/call_marks.h"
#include "dataplane/proxy/settle.h"

/* So that a worker is never long away from its ports. */
#define VISITS_AT_ONCE 1024

/*
 * A stored format, little-endian. The marks follow, as call_marks.h lays them out, and then the
 * Call-ID. Any change needs a new version, and this one must still be read. Version 1 ends
 * before `lifetime`.
 */
#define STATE_VERSION 2
struct state {
    uint8_t version;
    uint8_t mark_count;
    uint8_t capped; /* a bit for each leg */
    uint8_t awaits_answer;
    uint32_t source;
    uint32_t rate;
    uint32_t tunnels[CALL_LEGS]; /* their ids; 0 where a leg is unused */
    uint32_t offer_streams[SDP_STREAMS];
    uint8_t offer_active, offer_stated, offer_present;
    uint8_t flags;    /* each is 0 from a release that did not know it */
    ticks_t lifetime; /* from its start to its `until`, since clocks differ; 0 if unknown */
};

enum state_flag {
    STATE_UNPROVED = 1 << 0,
    STATE_HAS_PATH = 1 << 1,
};

_Static_assert(sizeof(struct state) == 48 && BYTE_ORDER == LITTLE_ENDIAN, "it is a stored format");

#define LARGEST_RECORD                                      \
    (sizeof(struct api_saved_call) + sizeof(struct state) + \
     (CALL_MARKS + CALL_ANNEX_MARKS) * sizeof(uint32_t) + CALL_ID_LONGEST)

static void put_state(struct writer *out, struct reservations *reservations, struct call *call,
                      ticks_t until)
{
    /* In place: it starts an aligned record, and a copy would wait for its parts to be stored. */
    struct state *state = (struct state *)out->buffer;

    *state = (struct state){.version = STATE_VERSION,
                            .mark_count = call->mark_count,
                            .awaits_answer = call->awaits_answer,
                            .source = call->source,
                            .rate = call->confirmed_rate,
                            .offer_active = call->offer.active,
                            .offer_stated = call->offer.stated,
                            .offer_present = call->offer.present,
                            .flags = (call->unproved ? STATE_UNPROVED : 0) |
                                     (call->has_path ? STATE_HAS_PATH : 0),
                            .lifetime = call->began ? until - call->began : 0};
    memcpy(state->offer_streams, call->offer.streams, sizeof(state->offer_streams));
    for (unsigned i = 0; i < CALL_LEGS && call->legs[i].tunnel; i++) {
        state->tunnels[i] = reservations->tables->tunnels.slots[call->legs[i].tunnel].id;
        state->capped |= call->legs[i].capped << i;
    }
    out->len = sizeof(*state);
    for (unsigned i = 0; i < call->mark_count; i++)
        put(out,
            (struct str){(const char *)call_mark(&reservations->calls, call, i), sizeof(uint32_t)});
    call_put_id(&reservations->calls, call, out);
}

void call_save(struct reservations *reservations, struct call *call)
{
    unsigned states = marks_summarize(&reservations->calls, call).states;
    struct pipe *pipe = &reservations->journal->pipe;
    bool live = states & LIVE_STATES;
    bool is_first = !call->saved;

    if (!live && is_first)
        return;
    call->saved = live;
    if (unlikely(!pipe_has_room(pipe, LARGEST_RECORD, 0))) {
        atomic_store_explicit(&reservations->journal->lost, true, memory_order_relaxed);
        return;
    }
    struct api_saved_call *saved = pipe_begin(pipe, LARGEST_RECORD);
    struct writer out = writer_on((char *)(saved + 1), LARGEST_RECORD - sizeof(*saved));

    /* The journal is too long to stay in the cache. */
    __builtin_prefetch((char *)saved + 512, 1);
    __builtin_prefetch((char *)saved + 576, 1);
    *saved = (struct api_saved_call){.key = call->key, .is_first = is_first};
    if (live) {
        saved->until = min_u32(call->session_deadline,
                               states & STATE_BIT(MARK_DIALOG) ? UINT32_MAX : call->bye_deadline);
        put_state(&out, reservations, call, saved->until);
    }
    pipe_commit(pipe, API_CALL, sizeof(*saved) + out.len);
}

bool calls_visit(struct reservations *reservations, uint32_t *position,
                 void (*visit)(struct reservations *reservations, struct call *call))
{
    struct calls *calls = &reservations->calls;
    uint32_t end = min_u32(*position + VISITS_AT_ONCE, calls->entry_pool.high_water);

    for (; *position < end && pipe_has_room(&reservations->journal->pipe, 0, PIPE_SIZE / 2);
         ++*position)
        if (calls->deadlines[*position])
            visit(reservations, &calls->entries[*position]);
    return *position >= calls->entry_pool.high_water;
}

/* Gives the call its legs in the tunnels that still exist. `moved` is each one's new bit, or 0. */
static void restore_legs(struct call *call, const struct policy *policy, const struct state *state,
                         unsigned moved[CALL_LEGS])
{
    for (unsigned i = 0, legs = 0; i < CALL_LEGS; i++) {
        const struct tunnel *tunnel =
            state->tunnels[i] ? policy_tunnel(policy, state->tunnels[i]) : NULL;
        moved[i] = tunnel ? 1U << legs : 0;
        if (tunnel)
            call->legs[legs++] =
                (struct call_leg){.tunnel = tunnel->slot, .capped = state->capped >> i & 1};
    }
}

/* An attempt that was under way is forgotten, as is a dialog that nothing needs any more. */
static uint32_t restore_mark(uint32_t mark, const unsigned moved[CALL_LEGS], bool needs_no_leg)
{
    enum mark_state state = mark_in(mark, DIALOG_STATES) ? mark_state(mark) : MARK_ANSWERED;
    unsigned legs = 0;

    for (unsigned i = 0; i < CALL_LEGS; i++)
        legs |= mark_legs(mark) >> i & 1 ? moved[i] : 0;
    return mark_make(mark >> MARK_FINGERPRINT_SHIFT, legs,
                     legs || needs_no_leg || state == MARK_ANSWERED ? state : MARK_ENDED);
}

/* Returns the size that it had, or 0 if it is cut short or of a later version. */
static size_t read_state(struct str text, struct state *state)
{
    size_t size = !text.len                    ? 0
                  : text.p[0] == STATE_VERSION ? sizeof(*state)
                  : text.p[0] == 1             ? offsetof(struct state, lifetime)
                                               : 0;

    *state = (struct state){0};
    if (!size || text.len < size)
        return 0;
    memcpy(state, text.p, size);
    return size;
}

enum verdict call_restore(struct reservations *reservations, const struct policy *policy,
                          const struct api_saved_call *saved, struct str text)
{
    struct calls *calls = &reservations->calls;
    struct call *call = calls_find(calls, saved->key);
    unsigned moved[CALL_LEGS];
    struct state state;

    if (call)
        call_forget(reservations, call);
    if (saved->until <= reservations->now)
        return VERDICT_NONE;
    size_t marks = read_state(text, &state);
    size_t call_id = marks + state.mark_count * sizeof(uint32_t);
    if (!saved->key || !marks || state.rate > SDP_MAX_RATE || text.len <= call_id ||
        text.len - call_id > CALL_ID_LONGEST ||
        !(call = calls_add(calls, saved->key, str_skip(text, call_id),
                           state.lifetime ? saved->until - state.lifetime : 0)))
        return VERDICT_CALL_NOT_RESTORED;

    call->saved = true;
    call->unproved = state.flags & STATE_UNPROVED;
    call->has_path = state.flags & STATE_HAS_PATH;
    call->source = state.source;
    call->confirmed_rate = state.rate;
    call->awaits_answer = state.awaits_answer;
    call->offer =
        (struct sdp_rate){{0}, state.offer_active, state.offer_stated, state.offer_present};
    for (unsigned i = 0; i < SDP_STREAMS; i++)
        call->offer.streams[i] = min_u32(state.offer_streams[i], SDP_MAX_RATE);
    call->session_deadline = saved->until;
    call->bye_deadline = ticks_after(reservations->now, reservations->policy->transaction_timeout);
    restore_legs(call, policy, &state, moved);
    for (unsigned i = 0; i < state.mark_count && call_grow_marks(calls, call); i++) {
        uint32_t mark;
        memcpy(&mark, text.p + marks + i * sizeof(mark), sizeof(mark));
        *call_mark(calls, call, i) =
            restore_mark(mark, moved, policy->authenticates || call->has_path);
    }
    settle(reservations, call, true);
    return call->key ? VERDICT_CALL_RESTORED : VERDICT_CALL_NOT_RESTORED;
}
