#include "control/admission/management/advert_body.h"

#include "control/config/node_name.h"

#define BIT_OF(key) (1U << ((key) - 'a'))

static void span_clear(void *argument)
{
    struct span *span = argument;

    g_free(span->start);
    g_free(span->end);
}

GArray *spans_new(void)
{
    GArray *spans = g_array_new(FALSE, TRUE, sizeof(struct span));
    g_array_set_clear_func(spans, span_clear);
    return spans;
}

/* Returns what the value should have been, or NULL. Descriptors that we do not know are skipped. */
static const char *read_descriptor(struct descriptor line, struct span *span)
{
    switch (line.key) {
    case 's':
    case 'e':
        return (*(line.key == 's' ? &span->start : &span->end) = name_read_exact(line.value))
                   ? NULL
                   : "the URI of a node";
    case 'c':
    case 'f':
        return rates_read(line.value, line.key == 'c' ? &span->total : &span->free)
                   ? NULL
                   : "a rate, a peak and a burst, in kbit/s";
    case 'l':
    case 'r':
        return str_to_u32(line.value, line.key == 'l' ? &span->latency : &span->resource_class)
                   ? NULL
                   : "a whole number";
    default:
        return NULL;
    }
}

static char *check_span(const struct span *span, unsigned seen, unsigned line)
{
    if (!(seen & BIT_OF('e')) || !(seen & BIT_OF('f')))
        return g_strdup_printf("the tunnel on line %u has no %c=", line, span->end ? 'f' : 'e');
    if (seen & BIT_OF('c') && span->free.rate > span->total.rate)
        return g_strdup_printf("the tunnel on line %u has more free than its capacity", line);
    return NULL;
}

char *spans_read(struct str body, GArray *spans)
{
    struct span *span = NULL;
    unsigned seen = 0;
    unsigned first_line = 0;
    char *cause = NULL;

    for (struct descriptor line = {0}; descriptor_next(&body, &line);) {
        if (!line.key)
            return g_strdup_printf("line %u is not of the form x=value", line.line);
        if (line.key == 's') {
            if (span && (cause = check_span(span, seen, first_line)))
                return cause;
            g_array_set_size(spans, spans->len + 1);
            span = &g_array_index(spans, struct span, spans->len - 1);
            seen = 0;
            first_line = line.line;
        }
        if (!span)
            return g_strdup_printf("line %u comes before any s=", line.line);
        if (seen & BIT_OF(line.key) && strchr("ecflr", line.key))
            return g_strdup_printf("%c= is repeated on line %u", line.key, line.line);
        seen |= BIT_OF(line.key);
        const char *wanted = read_descriptor(line, span);
        if (wanted)
            return g_strdup_printf("%c= on line %u must be %s", line.key, line.line, wanted);
    }
    return span ? check_span(span, seen, first_line) : NULL;
}

char *domains_read(struct str body, GPtrArray *domains, uint32_t *distance)
{
    uint32_t count = 0;
    bool counted = false;

    for (struct descriptor line = {0}; descriptor_next(&body, &line);) {
        struct sip_host host;
        if (!line.key)
            return g_strdup_printf("line %u is not of the form x=value", line.line);
        if (line.key == 'n' && (counted || !(counted = str_to_u32(line.value, &count))))
            return g_strdup_printf("n= on line %u must be one whole number", line.line);
        if (line.key == 'h' && !str_to_u32(line.value, distance))
            return g_strdup_printf("h= on line %u must be a whole number", line.line);
        if (line.key != 'd')
            continue;
        if (sip_read_host(line.value.p, str_end(line.value), &host) != str_end(line.value))
            return g_strdup_printf("d= on line %u must be a domain", line.line);
        g_ptr_array_add(domains, text_dup(line.value));
    }
    if (!counted && domains->len)
        return g_strdup("n= is missing");
    return count == domains->len
               ? NULL
               : g_strdup_printf("n= says %u domains, and there are %u", count, domains->len);
}

void append_span(GString *out, const struct span *span)
{
    g_string_append_printf(out, "s=%s\r\ne=%s\r\n", span->start, span->end);
    append_rates(out, 'c', span->total);
    append_rates(out, 'f', span->free);
    if (span->latency)
        g_string_append_printf(out, "l=%u\r\n", span->latency);
    if (span->resource_class)
        g_string_append_printf(out, "r=%u\r\n", span->resource_class);
}
