/* What the workers remember of requests that go by reference, and of the answers to them. */
#pragma once

#include "dataplane/proxy/state.h"

/* RFC 4483 §5.1: what the message's Accept says of message/external-body. */
enum api_accept accept_of(const struct sip_msg *msg);
/* Whether the target is known to fetch, and nothing says that it does not. */
bool indirection_is_welcome(const struct proxy *proxy, const struct target *target);

/* Control has this request, and may promise its delivery with a 202. */
void indirection_note_taken(const struct proxy *proxy, const struct job *job);
bool indirection_find_taken(const struct proxy *proxy, const struct job *job);

/* If so, no worker may answer a retransmission, or send it on by another remedy. */
static inline bool indirection_was_taken(const struct proxy *proxy, const struct job *job)
{
    return !cache_is_empty(&proxy->tables->indirections, proxy->now) &&
           indirection_find_taken(proxy, job);
}

/* For a request that is about to leave with a reference in place of its body. */
void indirection_note_sent(const struct proxy *proxy, const struct job *job);
/* For a 415 or a 481. `target` is that of its branch. */
void indirection_learn(const struct proxy *proxy, const struct job *job, uint64_t target);
/* For a NOTIFY, a SUBSCRIBE or a REFER in a dialog. True for a NOTIFY that is to get 481. */
bool indirection_finds_dialog_gone(const struct proxy *proxy, const struct job *job);
