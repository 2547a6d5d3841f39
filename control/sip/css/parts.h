/* Finds the parts of a multipart body that may be moved one by one. */
#pragma once

#include "dataplane/sip/message.h"
#include "dataplane/sip/mime.h"

/* A body with more than this many moves whole. */
#define MAX_PARTS 64

struct parts {
    unsigned count;
    struct mime_part list[MAX_PARTS]; /* in the order of the body */
    unsigned by_size[MAX_PARTS];      /* indexes, the largest first */
};

/*
 * False if the body must move whole: it is no multipart, or is broken, signed, encrypted or
 * encoded. A nested multipart that is any of those, or lies too deep, counts as one part.
 * A multipart is broken too if a part's headers have a line that is no header.
 */
bool parts_find(const struct sip_msg *request, struct parts *parts);
