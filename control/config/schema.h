/* The keys of the configuration file, as data: their types, ranges and defaults. */
#pragma once

#include "control/config/config.h"

enum field_type {
    FIELD_TEXT,   /* struct setting */
    FIELD_FLAG,   /* bool */
    FIELD_NUMBER, /* uint32_t, or uint64_t where `max` needs it */
    FIELD_CHOICE, /* uint32_t: the index in `choices` */
    FIELD_MAP,    /* `fields`, whose offsets count from this one's */
    FIELD_LIST,   /* GArray of `item` */
};

enum unit {
    UNIT_NONE,
    UNIT_BYTES,
    UNIT_KBITS,
    UNIT_SECONDS,
    UNIT_MILLISECONDS,
    UNIT_INTERVAL, /* milliseconds, of which a bare number gives thousands */
};

/* Returns what the value should have been, or NULL. It may put `*text` in a canonical form. */
typedef const char *text_check_fn(char **text);

struct field {
    const char *key; /* NULL ends a list of fields */
    enum field_type type;
    size_t offset;
    size_t line_offset;   /* unless 0: of an int, for the line of the key */
    size_t bare_offset;   /* unless 0: of a bool, for whether a list was written as one value */
    const char *fallback; /* the default, as it would be written; for a list, separated by spaces */
    bool required;
    bool needs_restart;  /* a reload cannot change it */
    bool confidential;   /* no error quotes what is written under it */
    bool optional_list;  /* stays NULL if it is not given */
    bool has_short_form; /* a map that may be written as the value of its first field */
    bool may_be_off;     /* a number for which "off" is 0 */
    enum unit unit;
    uint64_t min, max; /* of a number, a text's length or a list's */
    text_check_fn *check;
    const char *const *choices;
    const struct field *fields;
    const struct field *item;
    size_t item_size;
};

extern const struct field config_schema, route_schema;
