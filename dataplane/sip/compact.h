/* The remedy `compact`: short header names and no spare white space (RFC 3261 §7.3). */
#pragma once

#include "dataplane/sip/message.h"

/* Writes the well-formed `msg` again, never longer, with every header and value kept. */
void sip_put_compact(struct writer *out, const struct sip_msg *msg);
