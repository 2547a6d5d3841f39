/* Reads the copies of messages that an agent sends to Homer: HEP 1, 2 and 3. */
#pragma once

#include <glib.h>

#include "control/ctl/audit/traffic.h"

/* The magic, the length, and the first chunk's vendor and type. */
#define HEP_SIGNATURE 10

/* One direction of a TCP connection that carries HEP 3. */
struct hep_stream {
    sighting_fn *found;
    void *context;
    GString *text; /* what is not used up; NULL until the stream is known for HEP */
    uint64_t frame;
};

/*
 * False unless `copy` holds a HEP packet. It then becomes the message inside, between the ends
 * that the agent saw, and is empty if that is no SIP. It is valid until the next call.
 */
bool hep_open(struct sighting *copy);
/* Where the first packet of HEP 3 starts in `text`, or NULL. */
const char *hep_find(struct str text);
void hep_stream_add(struct hep_stream *stream, struct extent bytes, uint64_t frame);
/* Forgets what it holds. True if that was part of a packet. */
bool hep_stream_reset(struct hep_stream *stream);
