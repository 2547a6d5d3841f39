/* Finds where a message ends on a stream (RFC 3261 §18.3). */
#pragma once

#include "dataplane/sip/message.h"

enum sip_framing {
    SIP_FRAME_INCOMPLETE, /* the headers have not all come */
    SIP_FRAME_SIZED,      /* `*size` is known, though the body may be yet to come */
    SIP_FRAME_BROKEN,     /* nothing after this can be trusted */
    SIP_FRAME_TOO_LARGE,  /* `*size` is set, as far as it is known */
};

/* `stream` starts at a message, not at a CRLF. `msg` gets what can be read of its headers. */
enum sip_framing sip_frame(struct str stream, struct sip_msg *msg, size_t *size);
enum sip_framing sip_frame_padded(struct str stream, struct sip_msg *msg, size_t *size);
