/* NOLINTBEGIN(misc-no-recursion): as in branch.c */
#include "control/sip/transaction/indirect.h"

#include "control/sip/css/css.h"
#include "control/sip/registrar/registrar.h"
#include "dataplane/sip/mime.h"

static GString *with_cseq(const struct sip_msg *msg, uint32_t cseq)
{
    struct str old = sip_value(msg, SIP_H_CSEQ);
    GString *text = text_copy(str_range(msg->text.p, old.p));

    g_string_append_printf(text, "%u %.*s", cseq, STR_FMT(msg->method_name));
    append(text, str_range(str_end(old), str_end(msg->text)));
    return text;
}

struct answer indirect_map_back(const struct branch *branch, const struct sip_msg *response)
{
    GString *text =
        branch->refusal ? with_cseq(response, response->cseq - 1) : text_copy(response->text);
    return (struct answer){text, response->status, false};
}

/* These are answered 202, and the request that follows is ours. */
static bool is_accepted_here(const struct sip_msg *request)
{
    return request->method == SIP_MESSAGE || request->method == SIP_NOTIFY;
}

void indirect_give_up(struct branch *branch)
{
    if (branch->refusal) {
        branch_end(branch, (struct answer){text_copy(kept(branch->refusal)), 413, false});
        return;
    }
    branch_keep(branch, &branch->request, STR_NONE);
    g_clear_pointer(&branch->unstored, wrapped_free);
    branch->flags &= ~(API_ORIGINATE | API_VIA_CSS);
    branch->tried = branch->tried_before | API_TRIED(SIP_REMEDY_INDIRECT);
    branch_ask(branch);
}

static void begin(struct branch *branch, const struct api_report *outcome)
{
    const struct config *config = branch_config(branch);
    struct message kept_request;

    context_request(branch->context, &kept_request);
    const struct sip_msg *original = &kept_request.msg;
    struct sip_msg request = *original;

    /* With the first CSeq again, the phone would take it for a merged request and answer 482. */
    g_autoptr(GString) second_try =
        branch->refusal ? with_cseq(original, original->cseq + 1) : NULL;
    if (second_try)
        sip_parse(text_of(second_try), &request);
    branch->tried_before = branch->tried;
    branch->flags &= ~API_MUST_INDIRECT;
    if (outcome->binding)
        branch->binding = outcome->binding;

    if (config->css.outside.text && !(outcome->flags & API_AS_CSS)) {
        branch->flags |= API_VIA_CSS;
        branch_keep(branch, &branch->request, text_of(second_try));
    } else {
        struct wrap_order order = {
            .secret = branch_uses(branch)->secret,
            .url = config->css.url.text,
            .expires = unix_now() + config->css.expiry + 1,
            .occasion = branch->context->key + branch->binding,
            .budget = outcome->flags & API_MINIMAL ? 0 : sip_largest_to_send(&outcome->measure),
            .originate = is_accepted_here(original)};
        branch->unstored = wrap(&request, &order);
        branch_keep(branch, &branch->request, text_of(branch->unstored->request));
        branch->flags |= order.originate ? API_ORIGINATE : 0;
        branch->tried = ONLY_COMPACT;
    }
    branch_ask(branch);
}

/* The sender gets its 202, and what the dataplane has made goes on in a context of its own. */
static void accept_and_deliver(struct branch *branch, int64_t delivery, bool is_new)
{
    struct context *context = branch->context;

    if (is_new) {
        struct message request;
        request_restore(&request, context->transactions, &context->facts, kept(branch->request));
        struct branch *onward =
            branch_new(context_new(context->transactions, &request, false), branch->binding);
        onward->flags = branch->flags;
        onward->tried = branch->tried;
        onward->delivery = delivery;
        branch_adopt(onward, branch);
    }
    branch_reply(branch, 202);
}

static void on_stored(void *argument, struct css *css, enum css_result result, int64_t delivery)
{
    struct branch *branch = branch_redeem(argument);

    if (!branch) {
        if (result == CSS_STORED)
            css_note_outcome(css, delivery, 487);
    } else if (result == CSS_REFUSED) {
        indirect_give_up(branch);
    } else if (branch->flags & API_ORIGINATE) {
        accept_and_deliver(branch, delivery, result == CSS_STORED);
    } else {
        branch->delivery = delivery;
        branch_proceed(branch);
    }
}

bool indirect_on_outcome(struct branch *branch, const struct api_report *outcome, bool sendable)
{
    /* A refusal that is not for its size is the sender's to see, if it fits what that sent. */
    bool passes_refusal = outcome->status && outcome->status != 513 &&
                          !(branch->flags & API_ORIGINATE) && !branch->refusal;

    if (outcome->verdict == VERDICT_TO_CSS)
        begin(branch, outcome);
    else if (branch->unstored && sendable)
        css_store(branch_uses(branch)->css, g_steal_pointer(&branch->unstored),
                  &branch->context->facts.source, branch->binding, on_stored,
                  branch_ticket(branch));
    else if (branch->flags & API_MUST_INDIRECT ||
             (branch->flags & API_VIA_CSS && !sendable &&
              outcome->verdict != VERDICT_TUNNEL_FULL) ||
             (branch->unstored && !passes_refusal))
        indirect_give_up(branch);
    else
        return false;
    return true;
}

bool indirect_on_failure(struct branch *branch, const struct sip_msg *response)
{
    const struct config *config = branch_config(branch);
    struct message original;
    const struct sip_msg *request = &original.msg;

    if (response->status != 413 && response->status != 415)
        return false;
    context_request(branch->context, &original);
    bool fetches = sip_lists(response, SIP_H_ACCEPT, STR(MIME_EXTERNAL_BODY));
    bool was_indirect = branch->delivery || branch->flags & API_VIA_CSS;

    /* RFC 4483 §5.3: with that type in Accept, it is only the content's own that is refused. */
    if (response->status == 415 && branch->delivery && !fetches && branch->outcome.binding)
        registrar_note_refusal(branch_uses(branch)->registrar, request, branch->outcome.binding);
    if (response->status != 413 || !fetches || was_indirect || !is_accepted_here(request) ||
        request->to.tag.len || request->cseq == UINT32_MAX || !branch->outcome.binding ||
        !(config->css.listen.text || config->css.outside.text) ||
        !claim_may_grow(&branch->context->claim, &branch->context->transactions->room,
                        response->text.len))
        return false;

    /* A new branch, since this one must still know a repeat of the 413 when it comes. */
    struct branch *second = branch_new(branch->context, branch->outcome.binding);
    branch_keep(second, &second->refusal, response->text);
    second->flags |= API_MUST_INDIRECT;
    branch_ask(second);
    branch_end(branch, (struct answer){NULL, 413, false});
    return true;
}

void indirect_hand_on(struct branch *branch, struct branch *next)
{
    next->flags = branch->flags;
    if (!branch->request && !branch->delivery && !(branch->flags & API_VIA_CSS))
        return;
    next->tried = branch->tried;
    next->tried_before = branch->tried_before;
    next->request = g_steal_pointer(&branch->request);
    next->delivery = branch->delivery;
    branch->delivery = 0;
    branch_keep(next, &next->refusal, kept(branch->refusal));
}

void indirect_on_end(struct branch *branch, const struct answer *answer)
{
    unsigned status = answer->status;

    if (!branch->delivery)
        return;
    /* Its sender has had a 202, and these say only that the target was out of reach. */
    if (!branch->context->has_sender &&
        (status == 408 || (status == 480 && answer->own) || status == 503))
        css_retry(branch_uses(branch)->css, branch->delivery);
    else
        css_note_outcome(branch_uses(branch)->css, branch->delivery, status);
}
/* NOLINTEND(misc-no-recursion) */
