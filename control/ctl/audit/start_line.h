/* Recognises the first line of a message where the scanner cannot: cut, or amid other bytes. */
#pragma once

#include "dataplane/sip/message.h"

/* Where the first whole request line or status line in `text` starts, or NULL. */
const char *start_line_find(struct str text);
/* Whether `text` is the start of such a line. If so, sets the method or the status of `msg`. */
bool start_line_guess(struct str text, struct sip_msg *msg);
