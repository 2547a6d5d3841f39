#include "control/sip/digest/challenges.h"

#include "dataplane/api/log.h"
#include "dataplane/sip/siphash.h"

/* A phone displaces whichever had its place. */
#define PLACES 16384
#define LOOP_LENGTH 3
#define MEMORY_SECONDS 600
#define LONGEST_LOGGED_URI 100

struct history {
    uint64_t phone, call_id;
    uint32_t cseq;
    uint32_t count;
    ticks_t until, next_log;
    bool other_offer;
};

struct challenges {
    struct hash_key key;
    ticks_t next_log;
    struct history places[PLACES];
};

struct challenges *challenges_new(void)
{
    struct challenges *challenges = g_new0(struct challenges, 1);

    challenges->key = (struct hash_key){g_random_int(), g_random_int()};
    return challenges;
}

static struct str user_of(const struct sip_msg *msg)
{
    return msg->method == SIP_REGISTER ? msg->to.uri : msg->from.uri;
}

static uint64_t phone_of(const struct challenges *challenges, const struct message *request)
{
    const struct ip_addr *source = &request->report.source.remote;
    uint64_t address = hash_digest(challenges->key, request->msg.method,
                                   (struct str){(const char *)source, sizeof(*source)});

    return hash_digest(challenges->key, address, user_of(&request->msg));
}

bool challenges_was_ignored(const struct challenges *challenges, const struct message *request)
{
    const struct sip_msg *msg = &request->msg;
    uint64_t phone = phone_of(challenges, request);
    const struct history *history = &challenges->places[phone % PLACES];

    if (history->phone != phone || ticks_now() >= history->until ||
        history->call_id != hash_digest(challenges->key, 0, msg->call_id) ||
        sip_has(msg, msg->method == SIP_REGISTER ? SIP_H_AUTHORIZATION : SIP_H_PROXY_AUTHORIZATION))
        return false;
    /* A retransmission gets what the first copy did. */
    return history->other_offer == (history->cseq == msg->cseq);
}

static void log_loop(const struct message *request, uint32_t count, const char *problem)
{
    const struct sip_flow *source = &request->report.source;
    struct str user = user_of(&request->msg);
    char address[IP_TEXT_SIZE];

    user.len = MIN(user.len, LONGEST_LOGGED_URI);
    log_line("%.*s at %s:%u has had %u %s challenges in a row: %s", STR_FMT(user),
             ip_format_host(&source->remote, address).p, source->port, count,
             request->report.verdict == VERDICT_TO_REGISTRAR ? "401" : "407", problem);
}

void challenges_note(struct challenges *challenges, const struct message *request, bool other_offer,
                     const char *problem)
{
    uint64_t phone = phone_of(challenges, request);
    uint64_t call_id = hash_digest(challenges->key, 0, request->msg.call_id);
    struct history *history = &challenges->places[phone % PLACES];
    ticks_t now = ticks_now();

    if (history->phone != phone || now >= history->until)
        *history = (struct history){phone};
    history->count += history->call_id != call_id || history->cseq != request->msg.cseq;
    history->call_id = call_id;
    history->cseq = request->msg.cseq;
    history->other_offer = other_offer;
    history->until = ticks_after(now, MEMORY_SECONDS);
    if (history->count < LOOP_LENGTH || now < history->next_log || now < challenges->next_log)
        return;
    history->next_log = history->until;
    challenges->next_log = ticks_after(now, 1);
    log_loop(request, history->count, problem);
}

void challenges_note_success(struct challenges *challenges, const struct message *request)
{
    uint64_t phone = phone_of(challenges, request);
    struct history *history = &challenges->places[phone % PLACES];

    if (history->phone == phone)
        history->until = 0;
}
