#include "dataplane/api/refusals.h"

#include <time.h>

bool verdict_refuses(enum verdict verdict)
{
    switch (verdict) {
    case VERDICT_TRACE_WITHHELD:
    case VERDICT_TOO_LARGE_DROPPED:
    case VERDICT_MALFORMED_DROPPED:
    case VERDICT_NOT_SIP:
    case VERDICT_DENIED:
    case VERDICT_REPLY_WITHHELD:
    case VERDICT_AWAITS_CONTROL:
    case VERDICT_WORKER_BUSY:
    case VERDICT_BAD_BRANCH:
    case VERDICT_STRAY_RESPONSE:
    case VERDICT_BAD_SOURCE:
    case VERDICT_BAD_CHECKSUM:
    case VERDICT_UNFINISHED_CHECKSUM:
    case VERDICT_FRAGMENT_INVALID:
    case VERDICT_FRAGMENTS_FULL:
    case VERDICT_FRAGMENT_TIMEOUT:
    case VERDICT_LINK_DOWN:
    case VERDICT_CSS_FULL:
        return true;
    default:
        return verdicts[verdict].status >= 400 && verdict != VERDICT_CHALLENGED;
    }
}

/* A dropped response shares its causes with the 513s, and must not share their fate. */
static unsigned kind_of(enum verdict verdict, enum api_cause cause)
{
    return cause && verdict != VERDICT_TOO_LARGE_DROPPED ? VERDICT_COUNT + cause : verdict;
}

static unsigned largest_kind(const struct refusals *refusals, unsigned own)
{
    unsigned largest = own;

    if (2 * refusals->counts[own] >= REFUSALS_KEPT)
        return own;
    for (unsigned kind = 0; kind < REFUSAL_KINDS; kind++)
        largest = refusals->counts[kind] > refusals->counts[largest] ? kind : largest;
    return largest;
}

static uint16_t displace(struct refusals *refusals, unsigned kind)
{
    uint16_t place = refusals->oldest[kind];

    refusals->oldest[kind] = refusals->newer[place];
    refusals->counts[kind]--;
    return place;
}

struct api_refusal *refusals_take(struct refusals *refusals, enum verdict verdict,
                                  enum api_cause cause)
{
    unsigned kind = kind_of(verdict, cause);
    uint16_t place = refusals->count < REFUSALS_KEPT
                         ? refusals->count++
                         : displace(refusals, largest_kind(refusals, kind));

    if (refusals->counts[kind]++)
        refusals->newer[refusals->newest[kind]] = place;
    else
        refusals->oldest[kind] = place;
    refusals->newest[kind] = place;
    return &refusals->list[place];
}

void refusal_copy(char *field, size_t size, struct str text)
{
    size_t len = text.len < size ? text.len : size - sizeof("...");

    if (len)
        memcpy(field, text.p, len);
    field[len] = '\0';
    if (len < text.len)
        memcpy(field + len, "...", sizeof("..."));
}

/* No more of it is looked at than can be kept. */
static struct str first_line(struct str text, size_t most)
{
    while (text.len && ascii_space(*text.p))
        text = str_skip(text, 1);
    text.len = text.len < most ? text.len : most;
    struct str line = str_cut(&text, '\n');
    line.len -= line.len && line.p[line.len - 1] == '\r';
    return line;
}

struct api_refusal *refusals_add(struct refusals *refusals, enum verdict verdict,
                                 const struct api_why *why, const struct sip_msg *msg)
{
    struct api_refusal *refusal = refusals_take(refusals, verdict, why ? why->cause : 0);
    bool is_sip = msg && msg->fault != SIP_FAULT_NOT_SIP;
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    memset(refusal, 0, offsetof(struct api_refusal, method));
    refusal->time = (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
    refusal->verdict = (uint16_t)verdict;
    if (why)
        refusal->why = *why;
    refusal_copy(refusal->line, sizeof(refusal->line),
                 msg ? first_line(msg->text, sizeof(refusal->line)) : STR_NONE);
    refusal_copy(refusal->method, sizeof(refusal->method), is_sip ? msg->method_name : STR_NONE);
    refusal_copy(refusal->call_id, sizeof(refusal->call_id), is_sip ? msg->call_id : STR_NONE);
    refusal_copy(refusal->from, sizeof(refusal->from),
                 !is_sip      ? STR_NONE
                 : msg->fault ? sip_value(msg, SIP_H_FROM)
                              : msg->from.uri);
    refusal->detail[0] = '\0';
    return refusal;
}
