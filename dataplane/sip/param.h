/* The pieces that header values are made of: quoted strings, parameters and lists. */
#pragma once

#include "dataplane/sip/charset.h"

struct sip_param {
    struct str name;
    struct str value; /* absent without "="; a quoted one keeps its quotes */
};

/* Wider than a token, for IPv6 addresses and for the base64 that senders put in tags. */
#define IS_PARAM_VALUE(c) (IS_URI(c) && (c) != ';' && (c) != ',')
CHARSET(CHARS_PARAM_VALUE, IS_PARAM_VALUE);

/* `p` is at the opening quote. Returns the byte after the closing one, or NULL. */
const char *sip_skip_quoted(const char *p, const char *end);

/* `p` is at a semicolon. Returns the byte after the parameter, or NULL if it is malformed. */
static inline __attribute__((always_inline)) const char *
sip_read_param(const char *p, const char *end, struct sip_param *param)
{
    const char *name = skip_space(p + 1, end);
    const char *name_end = span(&CHARS_TOKEN, name, end);
    if (name_end == name)
        return NULL;
    *param = (struct sip_param){str_range(name, name_end), STR_NONE};

    p = skip_space(name_end, end);
    if (p == end || *p != '=')
        return name_end;
    const char *value = skip_space(p + 1, end);
    p = value < end && *value == '"' ? sip_skip_quoted(value, end)
                                     : span(&CHARS_PARAM_VALUE, value, end);
    if (p)
        param->value = str_range(value, p);
    return p;
}

/* The whole of a parameter's text, from its name on. */
static inline struct str sip_param_text(const struct sip_param *param)
{
    return str_range(param->name.p, str_end(param->value.p ? param->value : param->name));
}

/* The value, without quotes, of the parameter `name` in "anything;a=b;c=d". */
struct str sip_find_param(struct str value, struct str name);
/* What stands before the parameters, trimmed. */
struct str sip_before_params(struct str value);
/* Removes and returns the first of comma-separated values, minding quotes and <>. */
struct str sip_cut_value(struct str *list);
