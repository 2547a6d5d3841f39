/* A message as a few edits to another, so that it can be measured before it is copied. */
#pragma once

#include "dataplane/sip/writer.h"

/* Enough for the most that the proxy does to one message; exceeding either is a bug. */
#define SIP_SPLICE_EDITS 56
#define SIP_SPLICE_TEXT 3584

struct sip_edit {
    struct str old;
    struct str text;
};

struct sip_splice {
    struct str base;
    size_t size; /* of the result */
    unsigned count;
    bool padded;         /* the base and all the texts are */
    struct str open_old; /* the edit that is being written */
    size_t open_start;
    struct writer text;
    struct sip_edit edits[SIP_SPLICE_EDITS];
    char storage[SIP_SPLICE_TEXT + PADDING];
};

static inline void sip_splice_init(struct sip_splice *splice, struct str base)
{
    splice->base = base;
    splice->size = base.len;
    splice->count = 0;
    splice->padded = false;
    splice->text = writer_on(splice->storage, SIP_SPLICE_TEXT);
}

/* For a base that is padded, which is quicker to copy from. */
static inline void sip_splice_init_padded(struct sip_splice *splice, struct str base, bool padded)
{
    sip_splice_init(splice, base);
    splice->padded = padded;
}

/*
 * Replaces `old`, a part of the base that no other edit overlaps, with `text`, which must
 * outlive the splice. Insertions at one place come out in the order they were made.
 */
void sip_splice_replace(struct sip_splice *splice, struct str old, struct str text);

static inline void sip_splice_insert(struct sip_splice *splice, const char *at, struct str text)
{
    sip_splice_replace(splice, (struct str){at, 0}, text);
}

/* As sip_splice_replace(), with what is put in the writer before sip_splice_commit(). */
static inline struct writer *sip_splice_write(struct sip_splice *splice, struct str old)
{
    splice->open_old = old;
    splice->open_start = splice->text.len;
    return &splice->text;
}

void sip_splice_commit(struct sip_splice *splice);
/* `room` is `splice->size` or more, and any of it may be written. */
void sip_splice_copy(const struct sip_splice *splice, char *out, size_t room);
void sip_splice_put(const struct sip_splice *splice, struct writer *out);
