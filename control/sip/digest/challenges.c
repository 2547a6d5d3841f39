#include "control/sip/digest/challenges.h"

#include "dataplane/api/challenge.h"
#include "dataplane/api/log.h"

#define LOOP_LENGTH 3

struct history {
    uint64_t phone, call_id;
    uint32_t cseq;
    uint32_t count;
    ticks_t until, next_log;
    bool other_offer;
};

struct challenges {
    struct api_digest digest; /* only its keys */
    ticks_t next_log;
    struct history places[CHALLENGE_PLACES]; /* a phone displaces whichever had its place */
};

static struct api_attempt attempt_of(const struct challenges *challenges,
                                     const struct message *request)
{
    return challenge_attempt(&challenges->digest, &request->msg, &request->report.source);
}

bool challenges_was_ignored(const struct challenges *challenges, const struct message *request)
{
    const struct sip_msg *msg = &request->msg;

    if (sip_has(msg, msg->method == SIP_REGISTER ? SIP_H_AUTHORIZATION : SIP_H_PROXY_AUTHORIZATION))
        return false;
    struct api_attempt attempt = attempt_of(challenges, request);
    const struct history *history = &challenges->places[attempt.phone % CHALLENGE_PLACES];
    if (history->phone != attempt.phone || ticks_now() >= history->until ||
        history->call_id != attempt.call_id)
        return false;
    /* A retransmission gets what the first copy did. */
    return history->other_offer == (history->cseq == attempt.cseq);
}

/* Returns how many there have been in a row if that is to be logged now, or else 0. */
static uint32_t remember(struct challenges *challenges, const struct api_attempt *attempt,
                         bool other_offer)
{
    struct history *history = &challenges->places[attempt->phone % CHALLENGE_PLACES];
    ticks_t now = ticks_now();

    if (history->phone != attempt->phone || now >= history->until)
        *history = (struct history){attempt->phone};
    history->count += history->call_id != attempt->call_id || history->cseq != attempt->cseq;
    history->call_id = attempt->call_id;
    history->cseq = attempt->cseq;
    history->other_offer = other_offer;
    history->until = ticks_after(now, CHALLENGE_MEMORY);
    if (history->count < LOOP_LENGTH || now < history->next_log || now < challenges->next_log)
        return 0;
    history->next_log = history->until;
    challenges->next_log = ticks_after(now, 1);
    return history->count;
}

static void log_loop(const struct api_attempt *attempt, struct str user, uint32_t count,
                     unsigned status, const char *problem)
{
    char address[IP_TEXT_SIZE];

    log_line("%.*s at %s:%u has had %u %u challenges in a row: %s", STR_FMT(user),
             ip_format_host(&attempt->address, address).p, attempt->port, count, status, problem);
}

void challenges_note(struct challenges *challenges, const struct message *request, bool other_offer,
                     const char *problem)
{
    struct api_attempt attempt = attempt_of(challenges, request);
    uint32_t count = remember(challenges, &attempt, other_offer);

    if (count)
        log_loop(&attempt, challenge_user(&request->msg), count,
                 request->report.verdict == VERDICT_TO_REGISTRAR ? 401 : 407, problem);
}

uint64_t challenges_phone(const struct challenges *challenges, const struct message *request)
{
    return attempt_of(challenges, request).phone;
}

void challenges_note_success(struct challenges *challenges, uint64_t phone)
{
    struct history *history = &challenges->places[phone % CHALLENGE_PLACES];

    if (history->phone == phone)
        history->until = 0;
}

static bool on_challenged(void *challenges, const struct api_record *record)
{
    const struct api_attempt *attempt = API_BODY(record, struct api_attempt);
    uint32_t count = attempt ? remember(challenges, attempt, false) : 0;

    if (count)
        log_loop(attempt, API_TEXT(record, struct api_attempt), count, 401, NO_CREDENTIALS);
    return true;
}

struct challenges *challenges_new(struct link *link)
{
    struct challenges *challenges = g_new0(struct challenges, 1);

    challenges->digest.keys = *link_digest_keys(link);
    link_listen(link, API_CHALLENGED, on_challenged, challenges);
    return challenges;
}
