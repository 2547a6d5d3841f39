#include "dataplane/proxy/call_need.h"

#include "dataplane/proxy/call_marks.h"

static void tell(struct reservations *reservations, struct call *call, struct api_need need)
{
    unsigned states = marks_summarize(&reservations->calls, call).states;
    char text[CALL_ID_LONGEST];
    struct writer id = writer_on(text, sizeof(text));

    need.call = call->key;
    need.state = API_CALL_ENDED;
    if (states & LIVE_STATES) {
        need.state = API_CALL_UP;
        need.rate = need.confirmed = call->confirmed_rate;
    } else if (states & PENDING_STATES) {
        need.state = API_CALL_RINGING;
    }
    if (states & STATE_BIT(MARK_INVITING))
        need.rate = max_u32(need.rate, call->invite_rate);
    if (states & STATE_BIT(MARK_UPDATING))
        need.rate = max_u32(need.rate, call->update_rate);
    if (need.far_end)
        call_put_id(&reservations->calls, call, &id);
    reservations->tell_need(reservations->owner, &need, written(&id));
}

void call_need_tell(struct reservations *reservations, struct call *call)
{
    tell(reservations, call, (struct api_need){0});
}

void call_need_tell_final(struct reservations *reservations, struct call *call,
                          const struct call_event *event)
{
    tell(reservations, call, (struct api_need){.attempt = event->attempt, .status = event->status});
}

bool call_need_begin(struct reservations *reservations, struct call *call, uint32_t far_end)
{
    if (!far_end || (!call->has_path && marks_summarize(&reservations->calls, call).dialogs))
        return call->has_path;
    call->has_path = true;
    tell(reservations, call, (struct api_need){.far_end = far_end});
    return true;
}

void call_need_tell_none(struct reservations *reservations, uint64_t key, enum api_call_state state)
{
    reservations->tell_need(reservations->owner, &(struct api_need){.call = key, .state = state},
                            STR_NONE);
}

void call_need_repeat(struct reservations *reservations, uint64_t key)
{
    struct call *call = key ? calls_find(&reservations->calls, key) : NULL;

    if (call)
        call_need_tell(reservations, call);
    else
        call_need_tell_none(reservations, key, API_CALL_UNKNOWN);
}
