/*
 * A management node's name: the "user@host" of its URI, as it was spelt. In a Route it may be a
 * pattern, with * for the user or in the host.
 */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/fields.h"

/* From a URI, with or without its scheme and its parameters. NULL if it is malformed. */
char *name_read(struct str uri);
/* The same, but a pattern is refused too. */
char *name_read_exact(struct str uri);
bool name_is_pattern(const char *name);
/* Users compare exactly, and hosts in any case. Either may be NULL. */
gboolean name_equal(gconstpointer a, gconstpointer b);
guint name_hash(gconstpointer name);
/* Never 0, and the same in every process. */
uint32_t name_digest(const char *name);
bool name_matches(const char *pattern, const char *name);
const char *name_domain(const char *name);

/* The names in a header. NULL if one is malformed. */
GPtrArray *names_read(const struct sip_msg *msg, enum sip_header header);
GPtrArray *names_new(void);
/* The index of the first that equals `name`, or -1. */
int names_find(const GPtrArray *names, const char *name);
bool names_equal(const GPtrArray *a, const GPtrArray *b);
bool names_have_pattern(const GPtrArray *names);
/* A whole header line, or nothing if there are no names. */
void append_names(GString *out, const char *header, const GPtrArray *names);

static inline const char *name_at(const GPtrArray *names, int index)
{
    return index >= 0 && (guint)index < names->len ? names->pdata[index] : NULL;
}

static inline void names_add(GPtrArray *names, const char *name)
{
    g_ptr_array_add(names, g_strdup(name));
}

GPtrArray *names_copy(const GPtrArray *names);
/* Those of `names` that are not `left_out`, from the last to the first, and then `last`. */
GPtrArray *names_reversed(const GPtrArray *names, const char *left_out, const char *last);
