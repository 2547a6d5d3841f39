#include "dataplane/sip/message.h"

#include "dataplane/sip/field_index.h"
#include "dataplane/sip/lines.h"

static const struct {
    unsigned status;
    const char *text;
} faults[] = {{200, "Well formed"},
#define X(id, status, text) {status, text},
              SIP_FAULTS(X)
#undef X
};

unsigned sip_fault_status(enum sip_fault fault)
{
    return faults[fault].status;
}

const char *sip_fault_text(enum sip_fault fault)
{
    return faults[fault].text;
}

static void require(struct sip_msg *msg, bool holds, enum sip_fault fault)
{
    if (__builtin_expect(!holds, 0) && !msg->fault)
        msg->fault = fault;
}

static void read_status_line(struct sip_msg *msg, struct str line)
{
    uint32_t status = 0;

    require(msg,
            str_starts_nocase(line, STR("SIP/2.0 ")) ||
                (msg->dialect && str_starts_nocase(line, STR(SIP_DIALECT " "))),
            SIP_FAULT_VERSION);
    require(msg,
            line.len >= 11 && str_to_u32((struct str){line.p + 8, 3}, &status) &&
                (line.len == 11 || line.p[11] == ' ') && status >= 100 &&
                (status <= 699 || (msg->dialect && status / 100 == 8)),
            SIP_FAULT_START_LINE);
    msg->status = (uint16_t)status;
}

/* For a line that does not end in " SIP/2.0". */
static enum sip_fault request_line_fault(struct str rest)
{
    struct str trimmed = str_trim(rest);
    const char *space = memrchr(trimmed.p, ' ', trimmed.len);
    struct str version = space ? str_range(space + 1, str_end(trimmed)) : trimmed;

    if (!str_starts_nocase(version, STR("SIP/")))
        return SIP_FAULT_NOT_SIP;
    return str_eq_nocase(version, STR("SIP/2.0")) ? SIP_FAULT_START_LINE : SIP_FAULT_VERSION;
}

static void read_request_line(struct sip_msg *msg, struct str line)
{
    const struct str version = STR(" SIP/2.0");
    const char *space = span(&CHARS_TOKEN, line.p, str_end(line));

    if (space == line.p || space == str_end(line) || *space != ' ') {
        msg->fault = SIP_FAULT_NOT_SIP;
        return;
    }
    msg->is_request = true;
    msg->method_name = str_range(line.p, space);
    msg->method = sip_method_of(msg->method_name);

    struct str rest = str_range(space + 1, str_end(line));
    if (!str_ends_nocase(rest, version) &&
        !(msg->dialect && str_ends_nocase(rest, STR(" " SIP_DIALECT)))) {
        msg->fault = request_line_fault(rest);
        return;
    }
    rest.len -= version.len;
    /* RFC 3261 §19.1.1: a Request-URI has no headers. */
    require(msg, sip_parse_uri(rest, &msg->uri) && !msg->uri.headers.len, SIP_FAULT_REQUEST_URI);
}

struct sip_field sip_read_field(const char *text, uint16_t start, uint16_t end)
{
    const char *name = text + start;
    const char *colon = span(&CHARS_TOKEN, name, text + end);
    struct sip_field field = {.start = start, .end = end};

    if (colon == name)
        return field;
    enum sip_header id = sip_header_id(str_range(name, colon));
    /* The line ends in LF, which stops this. */
    for (; *colon != ':'; colon++)
        if (*colon != ' ' && *colon != '\t')
            return field;
    field.label = (uint16_t)(colon + 1 - name);
    field.id = id;
    return field;
}

static __attribute__((noinline)) void index_any_fields(struct sip_msg *msg,
                                                       const struct sip_lines *lines)
{
    const char *text = msg->text.p;
    uint16_t end = msg->headers_end;
    struct seen seen = begin_index(msg, lines->ends, lines->count);

    for (uint32_t line = lines->count; line-- > 1;) {
        uint16_t start = lines->ends[line - 1];
        if (line > 1 && (text[start] == ' ' || text[start] == '\t'))
            continue;
        struct sip_field field = sip_read_field(text, start, end);
        require(msg, field.label, SIP_FAULT_HEADER);
        field.line = line % SIP_CHAINED_LINES;
        *note_field(msg, field.id, SIP_BIT(field.id), field.line, &seen) = field;
        end = start;
    }
    note_seen(msg, seen);
}

static void index_fields(struct sip_msg *msg, const struct sip_lines *lines)
{
    if (!HAS_VECTORS || lines->count < 2 || lines->stray_end ||
        !can_load(msg->text.p + msg->headers_end - 1, str_end(msg->text), SLIT) ||
        !index_usual_fields(msg, lines->ends, lines->count))
        index_any_fields(msg, lines);
    require(msg,
            (msg->present & SIP_REQUIRED) == SIP_REQUIRED ||
                (msg->dialect && (msg->present & SIP_WITHOUT_VIA) == SIP_WITHOUT_VIA),
            SIP_FAULT_MISSING);
    require(msg, !(msg->repeated & SIP_SINGLE), SIP_FAULT_REPEATED);
}

static void read_cseq(struct sip_msg *msg)
{
    struct str value = sip_value(msg, SIP_H_CSEQ);
    const char *end = str_end(value);
    const char *space = read_u32(value.p, end, &msg->cseq);

    if (!space || space == end || !ascii_space(*space)) {
        require(msg, false, SIP_FAULT_CSEQ);
        return;
    }
    struct str method = str_range(skip_space(space + 1, end), end);
    if (msg->is_request) {
        require(msg,
                str_eq(method, msg->method_name) ||
                    (msg->dialect && msg->method == SIP_CANCEL && str_eq(method, STR("INVITE"))),
                msg->method ? SIP_FAULT_METHOD : SIP_FAULT_UNKNOWN_METHOD);
        return;
    }
    msg->method_name = method;
    msg->method = sip_method_of(method);
    require(msg, msg->method || span(&CHARS_TOKEN, method.p, end) == end, SIP_FAULT_CSEQ);
}

static void read_values(struct sip_msg *msg)
{
    require(msg,
            sip_parse_via(sip_value(msg, SIP_H_VIA), &msg->via) ||
                (msg->dialect && !sip_has(msg, SIP_H_VIA)),
            SIP_FAULT_VIA);
    require(msg, sip_parse_address(sip_value(msg, SIP_H_FROM), &msg->from), SIP_FAULT_FROM);
    require(msg, sip_parse_address(sip_value(msg, SIP_H_TO), &msg->to), SIP_FAULT_TO);
    read_cseq(msg);

    struct str id = msg->call_id = sip_value(msg, SIP_H_CALL_ID);
    require(msg, id.len && span(&CHARS_VISIBLE, id.p, str_end(id)) == str_end(id),
            SIP_FAULT_CALL_ID);

    if (msg->is_request && sip_has(msg, SIP_H_MAX_FORWARDS)) {
        uint32_t hops = 0;
        require(msg, str_to_u32(sip_value(msg, SIP_H_MAX_FORWARDS), &hops) && hops <= 255,
                SIP_FAULT_MAX_FORWARDS);
        msg->max_forwards = (int16_t)(hops & 255);
    }
}

/* RFC 3261 §18.3: without Content-Length the body is the rest; with it, the rest is discarded. */
static void read_body(struct sip_msg *msg)
{
    msg->body = str_skip(msg->text, msg->headers_end + 2U);
    if (!sip_has(msg, SIP_H_CONTENT_LENGTH))
        return;
    uint32_t length = 0;
    require(msg, str_to_u32(sip_value(msg, SIP_H_CONTENT_LENGTH), &length),
            SIP_FAULT_CONTENT_LENGTH);
    require(msg, length <= msg->body.len, SIP_FAULT_TRUNCATED);
    if (!msg->fault) {
        msg->text.len -= msg->body.len - length;
        msg->body.len = length;
    }
}

static enum sip_fault parse(struct str text, struct sip_msg *msg, bool dialect)
{
    struct sip_lines lines;

    /* RFC 3261 §7.5 */
    while (str_starts(text, STR("\r\n")))
        text = str_skip(text, 2);
    memset(msg, 0, offsetof(struct sip_msg, from));
    msg->text = text;
    msg->max_forwards = -1;
    msg->dialect = dialect;

    sip_scan_lines(text, &lines);
    msg->headers_start = lines.count ? lines.ends[0] : 0;
    msg->headers_end = lines.count ? lines.ends[lines.count - 1] : 0;

    struct str first = {text.p, msg->headers_start < 2 ? 0 : msg->headers_start - 1U};
    first.len -= first.len && first.p[first.len - 1] == '\r';
    if (first.len > 4 && first.p[3] == '/' && str_starts_nocase(first, STR("SIP/")))
        read_status_line(msg, first);
    else
        read_request_line(msg, first);
    require(msg, !lines.stray_end, SIP_FAULT_LINE_END);
    require(msg, lines.complete, SIP_FAULT_UNFINISHED);
    index_fields(msg, &lines);
    read_values(msg);
    if (lines.complete)
        read_body(msg);
    return msg->fault;
}

enum sip_fault sip_parse(struct str text, struct sip_msg *msg)
{
    return parse(text, msg, false);
}

enum sip_fault sip_parse_dialect(struct str text, struct sip_msg *msg)
{
    return parse(text, msg, true);
}
