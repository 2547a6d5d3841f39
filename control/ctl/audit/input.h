/* The bytes of a file or of standard input, unzipped if need be, with progress shown. */
#pragma once

#include <zlib.h>

#include "dataplane/sip/str.h"

struct input {
    gzFile file;
    uint64_t size;     /* as stored; 0 for a pipe */
    uint64_t given;    /* bytes, after unzipping */
    bool ended;        /* a read has come short */
    bool cut;          /* the gzip stream stops before its end */
    const char *error; /* why a read failed */
};

/* False, with `error` set, if it cannot be opened. */
bool input_open(struct input *input, const char *path);
/* Gives less than `size` only at the end, or after an error. */
size_t input_read(struct input *input, void *buffer, size_t size);
void input_close(struct input *input);
/* Progress is one line on standard error, if that is a terminal. Clear it before printing. */
void progress_clear(void);
