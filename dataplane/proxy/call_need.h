/* Tells control what a call needs of its path across the network, which control keeps in step. */
#pragma once

#include "dataplane/proxy/reservations.h"

/* After any change to a call that has a path. */
void call_need_tell(struct reservations *reservations, struct call *call);
/* A proxy before us may have forked the call to several far ends, and each fork has its own fate.
 */
void call_need_tell_final(struct reservations *reservations, struct call *call,
                          const struct call_event *event);
/* Gives the call a path toward `far_end`, unless it came up with none. False if it has none. */
bool call_need_begin(struct reservations *reservations, struct call *call, uint32_t far_end);
/* For a call that is not in the table. */
void call_need_tell_none(struct reservations *reservations, uint64_t key,
                         enum api_call_state state);
/* Answers control's question. */
void call_need_repeat(struct reservations *reservations, uint64_t key);
