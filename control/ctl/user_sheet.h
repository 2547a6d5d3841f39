/* Reads a table of users, and hashes their passwords. No error quotes a cell: any may be one. */
#pragma once

#include "control/base/text.h"
#include "control/ctl/user_columns.h"

struct user_entry {
    const char *text; /* its entry in a page: see control/sip/registrar/user_import.h */
    int line;
};

struct user_sheet {
    /* What the node takes. */
    GPtrArray *domains;
    bool takes_md5, offers_sha256;
    const char *domain;        /* of users that have none; or NULL */
    struct user_columns given; /* in place of the header's */

    GStringChunk *texts;
    GArray *entries; /* in order, and each user once */
    unsigned md5_only;
};

/* Adds to `entries`. Returns what is wrong, which the caller frees, on `*line` if that is not 0. */
char *user_sheet_read(struct user_sheet *sheet, struct str text, int *line);
