/* The live captures of `sipweirctl capture`. The workers filter; this hands out what they find. */
#pragma once

#include "control/link/link.h"

/* Freed with g_free(), after the admin server. */
struct captures *captures_new(struct link *link);
/* Tells the workers the filters, as a new dataplane must be told. */
void captures_tell(struct captures *captures);
/* For a request that control sends on a stream, which no worker sees leave. */
void captures_note_sent(void *captures, const struct sip_flow *to, uint32_t limit, struct str text);
