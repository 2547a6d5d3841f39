/* Compares what leaves the node under each set of instructions. The portable one has no recogniser.
 */
#pragma once

#include "tests/unit/support/rig.h"

/*
 * Sends the datagram once for each set, as retransmissions. Returns the name of one whose verdicts
 * or frames differ from those of the portable path, or NULL. `sent` gets the payloads that left.
 */
const char *differs_in(struct endpoint from, struct str payload, GString *sent,
                       struct endpoint *to);
/* The same for frames that have been built already. */
const char *differs_in_frames(unsigned side, const GPtrArray *frames, GString *sent,
                              struct endpoint *to);
