/* The bodies of the two kinds of advert (draft-gibson §5.3.2 and §5.3.3). */
#pragma once

#include "control/admission/management/descriptor.h"

/* A tunnel, as adverts tell of it. */
struct span {
    char *start, *end;
    struct rates total, free; /* a total of 0 is unstated, as are the next two */
    uint32_t latency;         /* ms */
    uint32_t resource_class;
};

/* Both return what is wrong with the body, which the caller frees; or NULL. */
char *spans_read(struct str body, GArray *spans);
/* `distance` is left alone unless the body has our own descriptor for it. */
char *domains_read(struct str body, GPtrArray *domains, uint32_t *distance);

/* An array of `struct span` that owns their names. */
GArray *spans_new(void);
void append_span(GString *out, const struct span *span);
