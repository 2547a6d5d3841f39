/* Builds a response of our own (RFC 3261 §8.2.6). */
#pragma once

#include "dataplane/sip/message.h"

/* The most that a reply adds to the headers that it copies, leaving aside the caller's own. */
#define SIP_REPLY_GROWTH 512

const char *sip_reason(unsigned status);
/*
 * Writes the status line and the headers that echo the request. The top Via is stamped with
 * `source`, unless that is NULL. `tag` is added to a To that has none. The caller adds its own
 * headers, then calls sip_reply_end().
 */
void sip_reply_begin(struct writer *out, const struct sip_msg *request, unsigned status,
                     const struct sip_flow *source, struct str tag);
/* `text` is ours, and holds no quote or backslash. */
void sip_put_warning(struct writer *out, unsigned code, struct str text);
void sip_reply_end(struct writer *out);
