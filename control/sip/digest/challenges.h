/* The challenges that phones have had lately, so that one which gets no further is noticed. */
#pragma once

#include "control/sip/message.h"

#define NO_CREDENTIALS                                                      \
    "it sends no credentials; it may have no password, or not know one of " \
    "`registrar.algorithms`"

/* All for the main thread. It learns from the link of those that the workers make. */
struct challenges *challenges_new(struct link *link);
/* Whether the request follows the usual offer of algorithms, and has no credentials. */
bool challenges_was_ignored(const struct challenges *challenges, const struct message *request);
/* Logs `problem` once there have been several in a row. */
void challenges_note(struct challenges *challenges, const struct message *request, bool other_offer,
                     const char *problem);
uint64_t challenges_phone(const struct challenges *challenges, const struct message *request);
void challenges_note_success(struct challenges *challenges, uint64_t phone);
