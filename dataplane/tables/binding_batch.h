/*
 * Gathers the records of bindings that come one after another, as a million do at a start. Each
 * would wait on memory several times; a batch has all its buckets fetched at once.
 */
#pragma once

#include "dataplane/tables/tables.h"

#define BINDINGS_AT_ONCE 32

struct binding_batch {
    unsigned count;
    size_t used;
    struct api_record records[BINDINGS_AT_ONCE];
    _Alignas(8) char bytes[BINDINGS_AT_ONCE * 512];
};

/* Copies it. False if it is of another type, or there is no room. */
bool binding_batch_add(struct binding_batch *batch, const struct api_record *record);
/* Call it before the records are given to tables_update(). It changes nothing. */
void binding_batch_fetch(const struct binding_batch *batch, const struct tables *tables);
