#include "dataplane/sip/reply.h"

#include "dataplane/sip/fields.h"

const char *sip_reason(unsigned status)
{
    static const struct {
        unsigned status;
        const char *reason;
    } reasons[] = {
        {513, "Message Too Large"},
        {503, "Service Unavailable"},
        {100, "Trying"},
        {170, "Trace"},
        {200, "OK"},
        {202, "Accepted"},
        {400, "Bad Request"},
        {401, "Unauthorized"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {405, "Method Not Allowed"},
        {407, "Proxy Authentication Required"},
        {408, "Request Timeout"},
        {415, "Unsupported Media Type"},
        {416, "Unsupported URI Scheme"},
        {420, "Bad Extension"},
        {423, "Interval Too Brief"},
        {480, "Temporarily Unavailable"},
        {481, "Call/Transaction Does Not Exist"},
        {482, "Loop Detected"},
        {483, "Too Many Hops"},
        {487, "Request Terminated"},
        {488, "Not Acceptable Here"},
        {500, "Server Internal Error"},
        {501, "Not Implemented"},
        {505, "Version Not Supported"},
        {801, "No Path"},
        {802, "Unable To Change"},
        {881, "No Capacity In Tunnel"},
        {882, "Not Available"},
        {883, "No Such Tunnel"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(reasons); i++)
        if (reasons[i].status == status)
            return reasons[i].reason;
    return "Failure";
}

/* The line, ended with a proper CRLF whatever the sender ended it with. */
static void put_line(struct writer *out, struct str line)
{
    put(out, str_trim(line));
    put(out, STR("\r\n"));
}

static void put_vias(struct writer *out, const struct sip_msg *request,
                     const struct sip_flow *source)
{
    struct sip_field field = {0};

    if (source && sip_next_line(request, SIP_H_VIA, &field)) {
        struct sip_splice splice;
        sip_splice_init(&splice, str_trim(sip_field_line(request, field)));
        sip_via_stamp(&request->via, source, &splice);
        sip_splice_put(&splice, out);
        put(out, STR("\r\n"));
    }
    while (sip_next_line(request, SIP_H_VIA, &field))
        put_line(out, sip_field_line(request, field));
}

void sip_reply_begin(struct writer *out, const struct sip_msg *request, unsigned status,
                     const struct sip_flow *source, struct str tag)
{
    static const enum sip_header echoed[] = {SIP_H_FROM, SIP_H_TO, SIP_H_CALL_ID, SIP_H_CSEQ};

    put(out, STR("SIP/2.0 "));
    put_u32(out, status);
    put_char(out, ' ');
    put_line(out, str_of(sip_reason(status)));
    put_vias(out, request, source);
    for (size_t i = 0; i < ARRAY_SIZE(echoed); i++) {
        if (!sip_has(request, echoed[i]))
            continue;
        put(out, str_trim(sip_field_line(request, request->first[echoed[i]])));
        if (echoed[i] == SIP_H_TO && !request->to.tag.len && tag.len) {
            put(out, STR(";tag="));
            put(out, tag);
        }
        put(out, STR("\r\n"));
    }
}

void sip_put_warning(struct writer *out, unsigned code, struct str text)
{
    put(out, STR("Warning: "));
    put_u32(out, code);
    put(out, STR(" sipweir \""));
    put(out, text);
    put(out, STR("\"\r\n"));
}

void sip_reply_end(struct writer *out)
{
    put(out, STR("Content-Length: 0\r\n\r\n"));
}
