#include "dataplane/sip/compact.h"

#include "dataplane/sip/fields.h"

#define IS_SQUEEZE_STOP(c) ((c) == ' ' || (c) == '\t' || (c) == '\r' || (c) == '"')
CHARSET(CHARS_SQUEEZE_STOP, IS_SQUEEZE_STOP);

/* Each run of white space outside quotes means the same as one space. */
static void put_squeezed(struct writer *out, struct str value)
{
    const char *p = value.p;
    const char *end = str_end(value);

    while (p < end) {
        const char *stop = until(&CHARS_SQUEEZE_STOP, p, end);
        if (stop < end && *stop == '"') {
            const char *closed = sip_skip_quoted(stop, end);
            stop = closed ? closed : end;
        }
        put(out, str_range(p, stop));
        p = skip_space(stop, end);
        if (p != stop)
            put_char(out, ' ');
    }
}

void sip_put_compact(struct writer *out, const struct sip_msg *msg)
{
    put(out, (struct str){msg->text.p, msg->headers_start});
    for (struct sip_field field = {0}; sip_next_field(msg, &field);) {
        struct str name = sip_header_compact(field.id);
        put(out, name.len ? name : sip_field_name(msg, field));
        put_char(out, ':');
        put_squeezed(out, sip_field_value(msg, field));
        put(out, STR("\r\n"));
    }
    put(out, STR("\r\n"));
    put(out, msg->body);
}
