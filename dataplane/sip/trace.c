#include "dataplane/sip/trace.h"

#include "dataplane/sip/mime.h"
#include "dataplane/sip/reply.h"

#define ALL_VIAS UINT32_MAX

/* How much of each message the 170 holds. */
struct pruning {
    bool bodies, headers, routes;
    uint32_t vias;
};

static unsigned cuts_in_line(const struct sip_msg *request, struct sip_field field,
                             struct str *cuts, unsigned count)
{
    struct str rest = sip_field_value(request, field);
    const char *kept_end = NULL;
    struct str run = STR_NONE; /* of tags, with the commas between them */

    while (rest.len || run.p) {
        struct str value = rest.len ? sip_cut_value(&rest) : STR_NONE;
        if (value.len && str_eq_nocase(sip_before_params(value), STR("trace"))) {
            run = str_range(run.p ? run.p : value.p, str_end(value));
            continue;
        }
        if (value.p && !value.len)
            continue;
        if (run.p && count++ < TRACE_MOST_TAGS)
            cuts[count - 1] = value.p    ? str_range(run.p, value.p)
                              : kept_end ? str_range(kept_end, str_end(run))
                                         : sip_field_line(request, field);
        run = STR_NONE;
        kept_end = value.p ? str_end(value) : NULL;
    }
    return count;
}

unsigned sip_trace_cuts(const struct sip_msg *request, struct str cuts[TRACE_MOST_TAGS])
{
    unsigned count = 0;

    for (struct sip_field field = {0}; sip_next_line(request, SIP_H_SUPPORTED, &field);)
        count = cuts_in_line(request, field, cuts, count);
    return count;
}

static void put_boundary(struct writer *out, struct str tag)
{
    put(out, STR("trace-"));
    put(out, tag);
}

static bool is_echoed(const struct sip_msg *msg, struct sip_field field,
                      const struct pruning *pruning)
{
    /* A line that starts with dashes could pass for the boundary. */
    if (field.id == SIP_H_AUTHORIZATION || field.id == SIP_H_PROXY_AUTHORIZATION ||
        msg->text.p[field.start] == '-')
        return false;
    return pruning->headers || (pruning->routes && field.id == SIP_H_ROUTE);
}

static void put_fragment(struct writer *out, const struct sip_msg *msg, struct str tag,
                         const struct pruning *pruning)
{
    struct sip_values vias = sip_values_of(msg, SIP_H_VIA);
    struct str via;

    put(out, STR("--"));
    put_boundary(out, tag);
    put(out, STR("\r\nContent-Type: message/sipfrag\r\n\r\n"));
    put(out, (struct str){msg->text.p, msg->headers_start});
    for (uint32_t i = 0; !pruning->headers && i < pruning->vias && sip_next_value(&vias, &via);
         i++) {
        put(out, STR("Via: "));
        put(out, via);
        put(out, STR("\r\n"));
    }
    for (struct sip_field field = {0}; sip_next_field(msg, &field);)
        if (is_echoed(msg, field, pruning))
            put(out, sip_field_line(msg, field));
    if (pruning->bodies && msg->body.len && !memmem(msg->body.p, msg->body.len, tag.p, tag.len)) {
        put(out, STR("\r\n"));
        put(out, msg->body);
    }
    put(out, STR("\r\n"));
}

static void put_parts(struct writer *out, const struct sip_trace *trace,
                      const struct pruning *pruning)
{
    put_fragment(out, trace->request, trace->tag, pruning);
    if (trace->response)
        put_fragment(out, trace->response, trace->tag, pruning);
    put(out, STR("--"));
    put_boundary(out, trace->tag);
    put(out, STR("--\r\n"));
}

static size_t size_of_parts(const struct sip_trace *trace, const struct pruning *pruning)
{
    struct writer measure = writer_counting();

    put_parts(&measure, trace, pruning);
    return measure.len;
}

/* The least pruning that brings the body within `room`; or else the most that there is. */
static struct pruning prune(const struct sip_trace *trace, size_t room)
{
    struct pruning pruning = {true, true, true, ALL_VIAS};

    if (size_of_parts(trace, &pruning) > room)
        pruning.bodies = false;
    if (!pruning.bodies && size_of_parts(trace, &pruning) > room)
        pruning.headers = false;
    if (pruning.headers || size_of_parts(trace, &pruning) <= room)
        return pruning;
    /* By halves, since a request may have thousands. */
    uint32_t fits = 0;
    for (uint32_t step = 1U << 13; step; step /= 2) {
        pruning.vias = fits + step;
        fits += size_of_parts(trace, &pruning) <= room ? step : 0;
    }
    pruning.vias = fits;
    pruning.routes = size_of_parts(trace, &pruning) <= room;
    return pruning;
}

/* The last headers and the body. */
static bool put_content(struct writer *out, const struct sip_trace *trace)
{
    const struct str longest_length = STR("Content-Length: 65535\r\n\r\n");

    put(out, STR("Content-Type: multipart/related; type=\"message/sipfrag\"; boundary="));
    put_boundary(out, trace->tag);
    put(out, STR("\r\n"));
    if (out->len + longest_length.len > out->size)
        return false;

    struct pruning pruning = prune(trace, out->size - out->len - longest_length.len);
    put_number_header(out, STR("Content-Length: "), (uint32_t)size_of_parts(trace, &pruning));
    put(out, STR("\r\n"));
    put_parts(out, trace, &pruning);
    return writer_ok(out);
}

static void put_departure(struct writer *out, const struct sip_departure *departure)
{
    char host[IP_TEXT_SIZE];

    if (departure->size && departure->transport <= SIP_TLS) {
        put(out, STR(";next="));
        put(out, ip_format_host(&departure->next_hop, host));
        put(out, STR(";port="));
        put_u32(out, departure->port);
        put(out, STR(";transport="));
        put(out, sip_transport_name(departure->transport));
        put(out, STR(";sent="));
        put_u32(out, departure->size);
    }
    if (departure->answerer)
        put(out,
            departure->answerer == SIP_ANSWERED_HERE ? STR(";answer=own") : STR(";answer=relayed"));
}

bool sip_put_trace(struct writer *out, const struct sip_trace *trace)
{
    char host[IP_TEXT_SIZE];

    sip_reply_begin(out, trace->request, SIP_TRACE, trace->source, trace->tag);
    put(out, STR(TRACE_INFO ": "));
    put(out, ip_format_host(&trace->source->local, host));
    put(out, STR(";size="));
    put_u32(out, (uint32_t)trace->request->text.len);
    put_departure(out, &trace->departure);
    put(out, STR("\r\n"));
    return put_content(out, trace);
}

bool sip_put_trace_pruned(struct writer *out, const struct sip_msg *relayed, struct str tag)
{
    struct sip_msg fragments[2];
    struct sip_trace trace = {.tag = tag};
    struct mime_parts parts;
    struct mime_part part;
    bool has_info = false;

    if (!mime_parts_of(sip_value(relayed, SIP_H_CONTENT_TYPE), relayed->body, &parts))
        return false;
    /* A sipfrag need not have all that a message must, so its faults are passed over. */
    for (size_t i = 0; i < ARRAY_SIZE(fragments) && mime_next_part(&parts, &part); i++)
        if (sip_parse(part.content, &fragments[i]) != SIP_FAULT_NOT_SIP)
            *(fragments[i].is_request ? &trace.request : &trace.response) = &fragments[i];
    if (!trace.request)
        return false;
    put(out, (struct str){relayed->text.p, relayed->headers_start});
    for (struct sip_field field = {0}; sip_next_field(relayed, &field);) {
        has_info |= str_eq_nocase(sip_field_name(relayed, field), STR(TRACE_INFO));
        if (field.id != SIP_H_CONTENT_TYPE && field.id != SIP_H_CONTENT_LENGTH)
            put(out, sip_field_line(relayed, field));
    }
    if (!has_info)
        put_number_header(out, STR(TRACE_INFO ": unknown;size="),
                          (uint32_t)trace.request->text.len);
    return put_content(out, &trace);
}
