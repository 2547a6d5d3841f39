/* Walks the headers of a parsed message, and the values of one header across its lines. */
#pragma once

#include "dataplane/sip/message.h"

/* Steps to the next header of any name. Start with a zeroed field. */
bool sip_next_field(const struct sip_msg *msg, struct sip_field *field);
/* Steps to the next line of `header`. Start with a zeroed field. */
bool sip_next_line(const struct sip_msg *msg, enum sip_header header, struct sip_field *field);
struct str sip_field_name(const struct sip_msg *msg, struct sip_field field);

/* The value of the first header with this name, which the scanner need not know. `p` is NULL for
 * none. */
struct str sip_value_named(const struct sip_msg *msg, struct str name);
/* Of a response. */
struct str sip_reason_phrase(const struct sip_msg *msg);

struct sip_values {
    const struct sip_msg *msg;
    enum sip_header header;
    struct sip_field field; /* the line that the last value was on */
    struct str rest;        /* what follows that value there */
};

static inline struct sip_values sip_values_of(const struct sip_msg *msg, enum sip_header header)
{
    return (struct sip_values){.msg = msg, .header = header};
}

/* Empty values are skipped. */
bool sip_next_value(struct sip_values *values, struct str *value);
/* The same, and quicker where the values are URIs in brackets. */
bool sip_next_address(struct sip_values *values, struct str *value);
/* Empty if there is none. */
struct str sip_first_value(const struct sip_msg *msg, enum sip_header header);
/* Whether one of the header's values, less its parameters, is `wanted`. */
bool sip_lists(const struct sip_msg *msg, enum sip_header header, struct str wanted);
/* What to cut so that only `rest`, perhaps nothing, remains of the line's values. */
struct str sip_values_before(const struct sip_msg *msg, struct sip_field field, struct str rest);
/* The Via values under the top one, as far as the end of their line; empty if there are none. */
struct str sip_second_via(const struct sip_msg *msg);
