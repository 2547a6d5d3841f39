#include "dataplane/sip/fields.h"

bool sip_next_field(const struct sip_msg *msg, struct sip_field *field)
{
    const char *text = msg->text.p;
    const char *end = text + msg->headers_end;
    const char *start = text + (field->end ? field->end : msg->headers_start);
    const char *p = start;

    if (start >= end)
        return false;
    do
        p = (const char *)memchr(p, '\n', (size_t)(end - p)) + 1;
    while (p < end && (*p == ' ' || *p == '\t'));
    *field = sip_read_field(text, (uint16_t)(start - text), (uint16_t)(p - text));
    return true;
}

static __attribute__((noinline)) bool
search_next_line(const struct sip_msg *msg, enum sip_header header, struct sip_field *field)
{
    for (struct sip_field next = *field;
         msg->repeated & SIP_BIT(header) && sip_next_field(msg, &next);) {
        if (next.id == header) {
            *field = next;
            return true;
        }
    }
    return false;
}

INLINED bool sip_next_line(const struct sip_msg *msg, enum sip_header header,
                           struct sip_field *field)
{
    if (RARELY(field->start >= msg->chained_end))
        return search_next_line(msg, header, field);
    const struct sip_field *next = field->end ? &msg->later[field->line] : &msg->first[header];
    if (!next->end)
        return false;
    *field = *next;
    return true;
}

struct str sip_field_name(const struct sip_msg *msg, struct sip_field field)
{
    struct str line = sip_field_line(msg, field);
    return str_range(line.p, span(&CHARS_TOKEN, line.p, str_end(line)));
}

/* A URI in brackets and nothing else, as a Route value nearly always is. The list is padded. */
ALWAYS_INLINE bool cut_bracketed(struct str *list, struct str *value)
{
    const char *end = span_padded_until(&NOT_OF_URI, list->p + 1) + 1;
    const char *next = end;

    if (RARELY(*list->p != '<' || end[-1] != '>'))
        return false;
    if (end != str_end(*list)) {
        next += 1 + (end[1] == ' ');
        if (RARELY(*end != ',' || *next != '<' || (uint8_t)str_end(*list)[-1] <= ' '))
            return false;
    }
    *value = str_range(list->p, end);
    *list = str_range(next, str_end(*list));
    return true;
}

__attribute__((noinline)) bool sip_next_value(struct sip_values *values, struct str *value)
{
    do {
        while (!values->rest.len) {
            if (!sip_next_line(values->msg, values->header, &values->field))
                return false;
            values->rest = sip_field_value(values->msg, values->field);
        }
        *value = sip_cut_value(&values->rest);
    } while (!value->len);
    return true;
}

INLINED bool sip_next_address(struct sip_values *values, struct str *value)
{
    if (!HAS_VECTORS || RARELY(!values->msg->recognised))
        return sip_next_value(values, value);

    const struct sip_msg *msg = values->msg;
    struct str rest = values->rest;
    if (!rest.len) {
        if (!sip_next_line(msg, values->header, &values->field))
            return false;
        rest = sip_recognised_value(msg, values->field);
    }
    if (USUALLY(cut_bracketed(&rest, value))) {
        values->rest = rest;
        return true;
    }
    values->rest = str_trim(rest);
    return sip_next_value(values, value);
}

struct str sip_first_value(const struct sip_msg *msg, enum sip_header header)
{
    struct sip_values values = sip_values_of(msg, header);
    struct str value;

    return sip_next_address(&values, &value) ? value : STR_NONE;
}

__attribute__((noinline)) bool sip_lists(const struct sip_msg *msg, enum sip_header header,
                                         struct str wanted)
{
    struct sip_values values = sip_values_of(msg, header);

    for (struct str value; sip_next_value(&values, &value);)
        if (value.len >= wanted.len && str_eq_nocase(sip_before_params(value), wanted))
            return true;
    return false;
}

struct str sip_values_before(const struct sip_msg *msg, struct sip_field field, struct str rest)
{
    return RARELY(rest.len) ? str_range(sip_field_value(msg, field).p, rest.p)
                            : sip_field_line(msg, field);
}

struct str sip_second_via(const struct sip_msg *msg)
{
    struct sip_field field = msg->first[SIP_H_VIA];

    if (msg->via.rest.len || !sip_next_line(msg, SIP_H_VIA, &field))
        return msg->via.rest;
    return sip_field_value(msg, field);
}

struct str sip_value_named(const struct sip_msg *msg, struct str name)
{
    for (struct sip_field field = {0}; sip_next_field(msg, &field);)
        if (str_eq_nocase(sip_field_name(msg, field), name))
            return sip_field_value(msg, field);
    return STR_NONE;
}

struct str sip_reason_phrase(const struct sip_msg *msg)
{
    struct str line = str_trim((struct str){msg->text.p, msg->headers_start});

    str_cut(&line, ' ');
    str_cut(&line, ' ');
    return line;
}
