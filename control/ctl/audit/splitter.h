/* Cuts one direction of a stream into messages. It keeps headers, and only counts bodies. */
#pragma once

#include <glib.h>

#include "control/ctl/audit/traffic.h"

struct splitter {
    sighting_fn *found;
    void *context;
    struct ends ends;
    uint64_t frame; /* the latest that has given bytes */
    GString *text;  /* what is not used up; NULL if that is nothing */
    size_t size;    /* of the message whose headers are in `text`, once they are all there */
    size_t due;     /* bytes of its body that are yet to come */
    bool at_start;  /* `text` starts with a first line */
    bool in_step;   /* and that came right after a message, or opened the stream */
    bool has_sip;
};

/* The next bytes of the stream. */
void splitter_add(struct splitter *splitter, struct extent bytes, uint64_t frame);
/* Passes over bytes that are in no frame. */
void splitter_skip(struct splitter *splitter, size_t count);
/* Forgets what it holds. True if that was part of a message. */
bool splitter_reset(struct splitter *splitter);
