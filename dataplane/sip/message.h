/* The scanner: checks a message and notes where its parts are. It copies nothing. */
#pragma once

#include "dataplane/sip/address.h"
#include "dataplane/sip/header.h"
#include "dataplane/sip/via.h"

#define SIP_DIALECT "SIP/2.1"

#define SIP_METHODS(X) \
    X(INVITE)          \
    X(ACK)             \
    X(BYE)             \
    X(CANCEL)          \
    X(MESSAGE)         \
    X(NOTIFY)          \
    X(OPTIONS)         \
    X(REGISTER)        \
    X(SUBSCRIBE)       \
    X(UPDATE)          \
    X(PRACK)           \
    X(REFER)           \
    X(INFO)            \
    X(PUBLISH)

enum sip_method {
    SIP_METHOD_OTHER,
#define X(name) SIP_##name,
    SIP_METHODS(X)
#undef X
};

ALWAYS_INLINE enum sip_method sip_method_of(struct str name)
{
#define X(method)                   \
    if (str_eq(name, STR(#method))) \
        return SIP_##method;
    SIP_METHODS(X)
#undef X
    return SIP_METHOD_OTHER;
}

/* The first thing found wrong, with the status that RFC 4475 gives it. */
#define SIP_FAULTS(X)                                             \
    X(NOT_SIP, 400, "The first line is not SIP")                  \
    X(VERSION, 505, "Only SIP/2.0 is spoken")                     \
    X(START_LINE, 400, "Malformed first line")                    \
    X(REQUEST_URI, 400, "Malformed Request-URI")                  \
    X(LINE_END, 400, "A line does not end in CRLF")               \
    X(UNFINISHED, 400, "No blank line ends the headers")          \
    X(HEADER, 400, "A header has no name or no colon")            \
    X(MISSING, 400, "Via, From, To, Call-ID or CSeq is missing")  \
    X(REPEATED, 400, "A header that takes one value is repeated") \
    X(VIA, 400, "Malformed Via")                                  \
    X(FROM, 400, "Malformed From")                                \
    X(TO, 400, "Malformed To")                                    \
    X(CALL_ID, 400, "Malformed Call-ID")                          \
    X(CSEQ, 400, "Malformed CSeq")                                \
    X(METHOD, 400, "The CSeq names another method")               \
    X(UNKNOWN_METHOD, 501, "The CSeq names another method")       \
    X(MAX_FORWARDS, 400, "Malformed Max-Forwards")                \
    X(CONTENT_LENGTH, 400, "Malformed Content-Length")            \
    X(TRUNCATED, 400, "The body is shorter than Content-Length")  \
    X(ROUTE, 400, "Malformed Route")

enum sip_fault {
    SIP_WELL_FORMED,
#define X(id, status, text) SIP_FAULT_##id,
    SIP_FAULTS(X)
#undef X
};

/* One header, folds and all, as offsets into the message. */
struct sip_field {
    uint8_t line; /* its place in `later`, if it is chained */
    uint8_t id;
    uint16_t label; /* the length of its name and its colon */
    uint16_t start;
    uint16_t end; /* after the CRLF */
};

_Static_assert(sizeof(struct sip_field) == sizeof(uint64_t), "field_index.h writes it as a word");

#define SIP_CHAINED_LINES 64

struct sip_msg {
    struct str text; /* without what follows the body in a datagram */
    struct str body;
    uint16_t headers_start;
    uint16_t headers_end; /* where the blank line starts */
    uint16_t status;      /* 0 in a request */
    bool is_request;
    uint8_t method; /* in a response, that of the CSeq */
    uint8_t fault;
    bool dialect;         /* it was read by sip_parse_dialect() */
    bool recognised;      /* it was read by the recogniser, and so is padded */
    int16_t max_forwards; /* -1 if absent */
    uint32_t cseq;
    uint64_t present;  /* a SIP_BIT for each header */
    uint64_t repeated; /* and for each that stands on several lines */
    struct str method_name;
    struct str call_id;
    struct sip_address from, to;
    struct sip_via via;
    struct sip_uri uri;
    uint16_t chained_end; /* where the first line that is not chained starts */
    _Alignas(8) struct sip_field first[SIP_H_COUNT]; /* line of each header */
    /* For each chained line, the next of its header; zeros if there is none. */
    struct sip_field later[SIP_CHAINED_LINES];
};

/*
 * Returns `msg->fault`. After a fault, `text`, `is_request`, `method`, the fields, `via`,
 * `call_id`, `cseq` and the tags hold what could be read, so that an answer can be made.
 */
enum sip_fault sip_parse(struct str text, struct sip_msg *msg);
/* Also takes what management nodes send: SIP/2.1, 8xx, no Via, a CANCEL with its INVITE's CSeq. */
enum sip_fault sip_parse_dialect(struct str text, struct sip_msg *msg);
unsigned sip_fault_status(enum sip_fault fault);
const char *sip_fault_text(enum sip_fault fault);

/* Names the header on the line from `start` to `end`. Its `label` is 0 if it is malformed. */
struct sip_field sip_read_field(const char *text, uint16_t start, uint16_t end);

static inline bool sip_has(const struct sip_msg *msg, enum sip_header header)
{
    return msg->present & SIP_BIT(header);
}

static inline struct str sip_field_line(const struct sip_msg *msg, struct sip_field field)
{
    return str_range(msg->text.p + field.start, msg->text.p + field.end);
}

ALWAYS_INLINE struct str sip_field_value(const struct sip_msg *msg, struct sip_field field)
{
    const char *p = msg->text.p + field.start + field.label;
    const char *end = msg->text.p + field.end;
    /* Nearly always one space before and a CRLF after. */
    p += *p == ' ';
    if (__builtin_expect(
            end - p > 2 && (uint8_t)*p > ' ' && (uint8_t)end[-3] > ' ' && end[-2] == '\r', 1))
        return str_range(p, end - 2);
    return str_trim(str_range(p, end));
}

/*
 * For a message that is being recognised, or has been: the value less one space before it. Whoever
 * reads it fails on any other white space at either end.
 */
ALWAYS_INLINE struct str sip_recognised_value(const struct sip_msg *msg, struct sip_field field)
{
    const char *p = msg->text.p + field.start + field.label;

    return str_range(p + (*p == ' '), msg->text.p + field.end - 2);
}

/* The value on the header's first line. */
ALWAYS_INLINE struct str sip_value(const struct sip_msg *msg, enum sip_header header)
{
    return sip_has(msg, header) ? sip_field_value(msg, msg->first[header]) : STR_NONE;
}

/* ACK and CANCEL belong to another request's transaction. */
static inline bool is_ack_or_cancel(const struct sip_msg *msg)
{
    return msg->method == SIP_ACK || msg->method == SIP_CANCEL;
}
