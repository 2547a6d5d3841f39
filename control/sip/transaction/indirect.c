/* NOLINTBEGIN(misc-no-recursion): as in branch.c */
#include "control/sip/transaction/indirect.h"

#include "control/sip/css/css.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/delivery.h"
#include "dataplane/sip/mime.h"

/*
 * Turned over in the CSeq of a second try. With the first one's, or with that of any request that
 * the sender makes soon after, the phone would see a merged request (RFC 3261 §8.2.2.2).
 */
#define SECOND_TRY (1U << 30)
/* To an outside CSS, back to this node, and on to the target. */
#define HOPS_BY_OUTSIDE_CSS 3

static GString *with_cseq(const struct sip_msg *msg, uint32_t cseq)
{
    struct str old = sip_value(msg, SIP_H_CSEQ);
    GString *text = text_copy(str_range(msg->text.p, old.p));

    g_string_append_printf(text, "%u %.*s", cseq, STR_FMT(msg->method_name));
    append(text, str_range(str_end(old), str_end(msg->text)));
    return text;
}

struct answer indirect_map_back(struct branch *branch, const struct sip_msg *response)
{
    GString *text = branch->refusal ? with_cseq(response, response->cseq ^ SECOND_TRY)
                                    : text_copy(response->text);

    if (!branch->refusal)
        delivery_restore_vias(branch, response, text);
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
    branch->is_trial = false;
    branch->tried = branch->tried_before | API_TRIED(SIP_REMEDY_INDIRECT);
    branch_ask(branch);
}

/* Reads the request whose body is to move. `second_try` is empty, unless it gets that text. */
static void read_request(const struct branch *branch, GString *second_try, struct sip_msg *request)
{
    sip_parse(kept(branch->context->request), request);
    if (!branch->refusal)
        return;
    g_autoptr(GString) text = with_cseq(request, request->cseq ^ SECOND_TRY);
    append(second_try, text_of(text));
    sip_parse(text_of(second_try), request);
}

/* The bytes that moving the body has saved. */
static int64_t saving_of(const struct wrapped *wrapped, const struct sip_msg *request)
{
    struct sip_msg msg;

    sip_parse(text_of(wrapped->request), &msg);
    return (int64_t)size_without_vias(request) - (int64_t)size_without_vias(&msg);
}

/* What the node that has sent it to this CSS needs saved; 0 if it has not said. */
static uint32_t excess_of(const struct sip_msg *request)
{
    struct sip_values values = sip_values_of(request, SIP_H_ROUTE);
    uint32_t excess = 0;
    struct sip_uri uri;

    for (struct str value; !excess && sip_next_value(&values, &value);)
        if (sip_parse_address_uri(value, &uri))
            excess = str_leading_u32(sip_find_param(uri.params, STR(SIP_EXCESS)), 0);
    return excess;
}

/* An outside CSS is taken to make URLs as this one would at its host. */
static char *url_of_outside(const struct config *config)
{
    struct sip_uri uri;

    sip_parse_uri(str_of(config->css.outside.text), &uri);
    return g_strdup_printf("http://%.*s:8080", STR_FMT(uri.host.text));
}

static struct wrapped *wrap_for(const struct branch *branch, const struct sip_msg *request,
                                uint32_t budget)
{
    const struct config *config = branch_config(branch);
    struct api_device device = delivery_device(branch);
    g_autofree char *outside = branch->is_trial ? url_of_outside(config) : NULL;
    struct wrap_order order = {.secret = branch_uses(branch)->secret,
                               .url = outside ? outside : config->css.url.text,
                               .expires = unix_now() + config->css.expiry + 1,
                               .occasion = branch->context->key + device.number,
                               .budget = budget,
                               .originate = is_accepted_here(request)};

    return wrap(request, &order);
}

static uint32_t budget_of(const struct sip_msg *request, const struct api_report *outcome,
                          uint32_t excess)
{
    size_t size = is_accepted_here(request) ? size_without_vias(request) : request->text.len;

    if (excess)
        return excess < size ? (uint32_t)(size - excess) : 0;
    return outcome->flags & API_MINIMAL ? 0 : sip_largest_to_send(&outcome->measure);
}

struct wrapped *indirect_sample(const struct config *config, const struct sip_msg *request,
                                const struct api_report *outcome)
{
    static const uint8_t no_secret[API_SECRET_SIZE];
    g_autofree char *outside = config->css.outside.text ? url_of_outside(config) : NULL;

    return wrap(request, &(struct wrap_order){.secret = no_secret,
                                              .url = outside ? outside : config->css.url.text,
                                              .expires = unix_now() + config->css.expiry,
                                              .budget = budget_of(request, outcome, 0),
                                              .originate = is_accepted_here(request)});
}

/* For an outside CSS too, the dataplane first measures the request as this node would make it. */
static void begin(struct branch *branch, const struct api_report *outcome)
{
    struct sip_msg request;
    g_autoptr(GString) second_try = g_string_new(NULL);

    read_request(branch, second_try, &request);
    uint32_t excess = outcome->flags & API_AS_CSS ? excess_of(&request) : 0;
    branch->tried_before = branch->tried;
    branch->flags &= ~API_MUST_INDIRECT;
    if (outcome->binding)
        branch->binding = outcome->binding;
    branch->is_trial = branch_config(branch)->css.outside.text && !(outcome->flags & API_AS_CSS);
    branch->is_minimal = outcome->flags & API_MINIMAL;
    branch->unstored = wrap_for(branch, &request, budget_of(&request, outcome, excess));
    if (excess && saving_of(branch->unstored, &request) < excess) {
        branch_refuse(branch, VERDICT_TOO_LARGE);
        return;
    }
    branch_keep(branch, &branch->request, text_of(branch->unstored->request));
    branch->flags |= branch->unstored->originate ? API_ORIGINATE : 0;
    branch->tried = ONLY_COMPACT;
    branch_ask(branch);
}

/* The trial fits, so the request goes to the CSS as it came, with word of what that must save. */
static void send_outside(struct branch *branch, const struct api_report *trial)
{
    struct sip_msg request;
    g_autoptr(GString) second_try = g_string_new(NULL);

    read_request(branch, second_try, &request);
    /* RFC 3261 §16.3. On the way back, the 483 would come after the sender's 202. */
    if (request.max_forwards >= 0 && request.max_forwards < HOPS_BY_OUTSIDE_CSS) {
        branch_refuse(branch, VERDICT_TOO_MANY_HOPS);
        return;
    }
    int64_t spare = (int64_t)trial->measure.limit - branch->sent->len;
    branch->excess =
        branch->is_minimal ? 0 : (uint32_t)MAX(saving_of(branch->unstored, &request) - spare, 1);
    branch->is_trial = false;
    g_clear_pointer(&branch->unstored, wrapped_free);
    branch_keep(branch, &branch->request, text_of(second_try));
    branch->flags = (branch->flags & ~API_ORIGINATE) | API_VIA_CSS;
    branch->tried = branch->tried_before;
    branch_ask(branch);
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
        if (result == CSS_STORED)
            delivery_begin(branch, delivery);
        branch_reply(branch, 202);
    } else {
        branch->delivery = delivery;
        branch_proceed(branch);
    }
}

static void store(struct branch *branch)
{
    struct css_parties parties = {branch->context->facts.source, branch->flags & API_ASSERTED,
                                  branch->binding, delivery_device(branch)};

    /* However long the store takes, its word is the answer: a 408 could be followed by a delivery.
     */
    if (branch->flags & API_ORIGINATE)
        timer_stop(&branch->deadline);
    css_store(branch_uses(branch)->css, g_steal_pointer(&branch->unstored), &parties, on_stored,
              branch_ticket(branch));
}

bool indirect_on_outcome(struct branch *branch, const struct api_report *outcome, bool sendable)
{
    /* A refusal that is not for its size is the sender's to see, if it fits what that sent. */
    bool passes_refusal = outcome->status && outcome->status != 513 &&
                          !(branch->flags & API_ORIGINATE) && !branch->refusal;

    delivery_on_outcome(branch, outcome);
    if (outcome->verdict == VERDICT_TO_CSS)
        begin(branch, outcome);
    else if (branch->is_trial && sendable)
        send_outside(branch, outcome);
    else if (branch->unstored && sendable)
        store(branch);
    else if (branch->flags & API_MUST_INDIRECT ||
             (branch->flags & API_VIA_CSS && !sendable &&
              outcome->verdict != VERDICT_TUNNEL_FULL) ||
             (branch->unstored && !passes_refusal))
        indirect_give_up(branch);
    else
        return delivery_seeks_device(branch, outcome);
    return true;
}

/* The figures in the CSS's 513 are not those of the request that the sender made. */
static bool try_next_remedy(struct branch *branch)
{
    struct branch *next = branch_new(branch->context, branch->binding);

    next->tried_before = branch->tried_before;
    branch_keep(next, &next->refusal, kept(branch->refusal));
    indirect_give_up(next);
    branch_end(branch, (struct answer){NULL, 513, false});
    return true;
}

bool indirect_on_failure(struct branch *branch, const struct sip_msg *response)
{
    const struct config *config = branch_config(branch);
    struct message original;
    const struct sip_msg *request = &original.msg;

    if (response->status == 513 && branch->flags & API_VIA_CSS && !branch->must_cancel)
        return try_next_remedy(branch);
    if (response->status != 413 && response->status != 415)
        return false;
    context_request(branch->context, &original);
    bool fetches = sip_lists(response, SIP_H_ACCEPT, STR(MIME_EXTERNAL_BODY));
    bool is_last_leg = branch->delivery || delivery_is_from_css(branch);
    bool was_indirect = is_last_leg || branch->flags & API_VIA_CSS;

    /* RFC 4483 §5.3: with that type in Accept, it is only the content's own that is refused. */
    if (response->status == 415 && is_last_leg && !fetches && branch->outcome.binding)
        registrar_note_refusal(branch_uses(branch)->registrar, request, branch->outcome.binding);
    if (response->status != 413 || !fetches || was_indirect || !is_accepted_here(request) ||
        request->to.tag.len || !branch->outcome.binding ||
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
    next->excess = branch->excess;
    delivery_hand_on(branch, next);
    branch_keep(next, &next->refusal, kept(branch->refusal));
}
/* NOLINTEND(misc-no-recursion) */
