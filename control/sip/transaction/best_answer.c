#include "control/sip/transaction/best_answer.h"

#include "control/sip/transaction/delivery.h"

/* With them the response must still be one that can be read. */
#define MOST_CHALLENGES 16384
#define USUAL_ANSWER 8192

/* The lower, the better. */
static unsigned rank(unsigned status, bool own)
{
    bool helps_resubmit = status == 401 || status == 407 || status == 413 || status == 415 ||
                          status == 420 || status == 484 || status == 513;

    return status >= 600 ? 0 : status / 100 * 10 + (helps_resubmit ? 0 : own ? 2 : 1);
}

static bool is_challenge(unsigned status)
{
    return status == 401 || status == 407;
}

/* Callees whose failures are huge must not leave new calls without room. */
static bool has_room(const struct context *context, size_t size)
{
    return (size <= USUAL_ANSWER || !room_is_above(&context->transactions->room, 2)) &&
           claim_may_grow(&context->claim, &context->transactions->room, size);
}

static void gather_challenges(struct context *context, unsigned status, struct str response)
{
    struct sip_msg msg;

    if (!is_challenge(status) || !response.len)
        return;
    g_autoptr(GString) all = text_copy(kept(context->challenges));
    sip_parse(response, &msg);
    for (struct sip_field field = {0}; sip_next_field(&msg, &field);)
        if (field.id == SIP_H_WWW_AUTHENTICATE || field.id == SIP_H_PROXY_AUTHENTICATE)
            append(all, sip_field_line(&msg, field));
    if (all->len <= MOST_CHALLENGES && has_room(context, all->len))
        claim_keep(&context->claim, &context->challenges, text_of(all));
}

void best_answer_consider(struct context *context, struct answer answer)
{
    g_autoptr(GString) text = answer.text;
    struct kept_answer *best = &context->best;

    if (context_is_answered(context))
        return;
    if (best->status && rank(answer.status, answer.own) >= rank(best->status, best->own)) {
        gather_challenges(context, answer.status, text_of(text));
        return;
    }
    gather_challenges(context, best->status, kept(best->text));
    /* That of the last branch is sent at once. */
    claim_keep(&context->claim, &best->text,
               context->pending == 1 || has_room(context, text->len) ? text_of(text) : STR_NONE);
    best->status = (uint16_t)answer.status;
    best->own = answer.own;
}

/* For one that there was no room to keep. */
static GString *stand_in(const struct context *context, unsigned status)
{
    g_autoptr(GString) warning = g_string_new(NULL);
    struct message request;

    append_warning(warning, "There was no room to keep the rest of this response");
    context_request(context, &request);
    return message_build_reply(&request, status, text_of(warning));
}

struct answer best_answer_take(struct context *context)
{
    const struct kept_answer *best = &context->best;
    struct answer answer = {best->text ? text_copy(kept(best->text))
                                       : stand_in(context, best->status),
                            best->status, best->own || !best->text};
    struct sip_msg msg;

    sip_parse(text_of(answer.text), &msg);
    if (is_challenge(answer.status) && context->challenges)
        g_string_insert_len(answer.text, msg.headers_end, context->challenges->bytes,
                            context->challenges->len);
    /* Passed on, a 503 would say that this whole node is out of service. A CSS retries on it. */
    if (answer.status == 503 && !best->own &&
        !(context->branches && delivery_is_from_css(context->branches))) {
        g_string_erase(answer.text, 0, msg.headers_start);
        g_string_prepend(answer.text, "SIP/2.0 500 Server Internal Error\r\n");
        answer.status = 500;
        answer.was_503 = true;
    }
    best_answer_forget(context);
    return answer;
}

void best_answer_forget(struct context *context)
{
    claim_keep(&context->claim, &context->best.text, STR_NONE);
    claim_keep(&context->claim, &context->challenges, STR_NONE);
}
