/* NOLINTBEGIN(misc-no-recursion): as in branch.c */
#include "control/sip/transaction/delivery.h"

#include "control/sip/css/css.h"
#include "dataplane/sip/trace.h"

/* T2. By then a target that is there has had four copies. */
#define PATIENCE_MS 4000

struct onward {
    struct branch *branch;
    struct api_device device;
    struct list link;       /* among those that follow the device */
    struct kept_text *vias; /* whole lines, as a response to the sender has them */
    struct timer patience;
    bool from_css;
    bool is_traced; /* a 170 has come */
};

struct followers {
    uint64_t device; /* device_name() */
    struct list list;
};

static struct onward *onward_of(struct branch *branch)
{
    if (!branch->onward) {
        branch->onward = g_new(struct onward, 1);
        *branch->onward = (struct onward){branch};
        claim_grow(&branch->context->claim, sizeof(struct onward) + BLOCK_OVERHEAD);
    }
    return branch->onward;
}

GHashTable *delivery_devices_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free);
}

static void follow(struct onward *onward)
{
    GHashTable *devices = onward->branch->context->transactions->devices;
    uint64_t name = device_name(&onward->device);

    if (!onward->device.user || is_listed(&onward->link))
        return;
    struct followers *followers = g_hash_table_lookup(devices, &name);
    if (!followers) {
        followers = g_new(struct followers, 1);
        followers->device = name;
        list_init(&followers->list);
        g_hash_table_insert(devices, &followers->device, followers);
    }
    list_append(&followers->list, &onward->link);
}

static void stop(struct onward *onward)
{
    bool is_last = is_listed(&onward->link) && onward->link.next == onward->link.prev;

    timer_stop(&onward->patience);
    list_remove(&onward->link);
    if (is_last)
        g_hash_table_remove(onward->branch->context->transactions->devices,
                            &(uint64_t){device_name(&onward->device)});
}

void delivery_free(struct branch *branch)
{
    if (!branch->onward)
        return;
    stop(branch->onward);
    g_free(branch->onward->vias);
    g_clear_pointer(&branch->onward, g_free);
}

/* `context` has the request as its sender made it. */
static void keep_vias(struct branch *branch, const struct context *context)
{
    g_autoptr(GString) vias = g_string_new(NULL);
    struct message request;
    struct sip_msg reply;

    context_request(context, &request);
    g_autoptr(GString) text = message_build_reply(&request, 100, STR_NONE);
    sip_parse(text_of(text), &reply);
    for (struct sip_field field = {0}; sip_next_line(&reply, SIP_H_VIA, &field);)
        append(vias, sip_field_line(&reply, field));
    branch_keep(branch, &onward_of(branch)->vias, text_of(vias));
}

static struct branch *branch_for(struct context *context, uint32_t binding,
                                 struct api_device device, int64_t delivery)
{
    struct branch *branch = branch_new(context, binding);

    branch->flags |= API_ORIGINATE;
    branch->tried = ONLY_COMPACT;
    branch->delivery = delivery;
    onward_of(branch)->device = device;
    follow(branch->onward);
    return branch;
}

void delivery_begin(struct branch *stored, int64_t delivery)
{
    struct context *context = stored->context;
    struct message request;

    request_restore(&request, context->transactions, &context->facts, kept(stored->request));
    struct branch *branch = branch_for(context_new(context->transactions, &request, false),
                                       stored->binding, delivery_device(stored), delivery);
    if (context->facts.flags & API_TRACED)
        keep_vias(branch, context);
    branch_adopt(branch, stored);
}

/* Targets that are dead must not keep those that are alive waiting for a whole transaction each. */
static void on_patience_over(void *argument)
{
    struct branch *branch = argument;

    if (branch->state == BRANCH_CALLING && queue_is_crowded(branch_uses(branch)->css->queue))
        branch_time_out(branch);
    else
        timer_start(&branch->onward->patience, branch_uses(branch)->runtime->base, PATIENCE_MS,
                    on_patience_over, branch);
}

void delivery_resume(struct context *context, const struct api_report *report, int64_t delivery)
{
    struct branch *branch = branch_for(context, report->binding, report->device, delivery);

    timer_start(&branch->onward->patience, branch_uses(branch)->runtime->base, PATIENCE_MS,
                on_patience_over, branch);
    branch_ask(branch);
}

static bool is_after_202(const struct branch *branch)
{
    return branch->delivery && !branch->context->has_sender;
}

void delivery_on_outcome(struct branch *branch, const struct api_report *outcome)
{
    if (!outcome->from_css && outcome->verdict != VERDICT_TO_CSS && !is_after_202(branch))
        return;
    struct onward *onward = onward_of(branch);
    if (outcome->device.user && !onward->device.user) {
        onward->device = outcome->device;
        if (is_after_202(branch))
            css_note_device(branch_uses(branch)->css, branch->delivery, &onward->device);
    }
    if (outcome->from_css && branch->context->has_sender && !onward->from_css) {
        onward->from_css = true;
        keep_vias(branch, branch->context);
    }
    if (is_after_202(branch) || (onward->from_css && !branch->context->invite))
        follow(onward);
}

/* Which device that was cannot be known. The user's newest binding is most likely its successor. */
bool delivery_seeks_device(struct branch *branch, const struct api_report *outcome)
{
    if (outcome->verdict != VERDICT_NOT_FOUND || !is_after_202(branch) || !branch->binding)
        return false;
    branch->binding = 0;
    branch_ask(branch);
    return true;
}

void delivery_aim(const struct branch *branch, struct api_submit *submit)
{
    if (!is_after_202(branch) || !delivery_device(branch).user)
        return;
    submit->device = branch->onward->device;
    submit->binding = 0;
}

struct api_device delivery_device(const struct branch *branch)
{
    return branch->onward ? branch->onward->device : (struct api_device){0};
}

bool delivery_is_from_css(const struct branch *branch)
{
    return branch->onward && branch->onward->from_css;
}

void delivery_hand_on(struct branch *branch, struct branch *next)
{
    next->delivery = branch->delivery;
    branch->delivery = 0;
    if (branch->onward && branch->onward->vias)
        branch_keep(next, &onward_of(next)->vias, kept(branch->onward->vias));
}

void delivery_restore_vias(struct branch *branch, const struct sip_msg *response, GString *text)
{
    struct onward *onward = branch->onward;

    if (!onward || !onward->vias || sip_second_via(response).len)
        return;
    onward->is_traced |= response->status == SIP_TRACE;
    g_string_insert_len(text, response->first[SIP_H_VIA].end, onward->vias->bytes,
                        onward->vias->len);
}

/* The caller frees it. */
static GString *with_vias(struct str text, struct str vias)
{
    struct sip_msg msg;

    sip_parse(text, &msg);
    GString *result = text_copy((struct str){text.p, msg.headers_start});
    append(result, vias);
    for (struct sip_field field = {0}; sip_next_field(&msg, &field);)
        if (field.id != SIP_H_VIA)
            append(result, sip_field_line(&msg, field));
    append(result, str_skip(text, msg.headers_end));
    return result;
}

/* draft-worley §2: the CSS is an element too, and tells what a target that does not trace said. */
static void trace_end(const struct branch *branch, const struct answer *answer)
{
    const struct context *context = branch->context;
    const struct onward *onward = branch->onward;
    struct message request;

    if (!onward || !onward->vias || onward->is_traced || !answer->text)
        return;
    g_autoptr(GString) text = with_vias(kept(context->request), kept(onward->vias));
    g_autoptr(GString) response = with_vias(text_of(answer->text), kept(onward->vias));
    request_restore(&request, context->transactions, &context->facts, text_of(text));
    message_trace(&request, text_of(response), branch_departure(branch, answer->own));
}

/* These say only that the target was out of reach. A phone's own 480 is its user's word. */
static bool is_worth_another_try(const struct branch *branch, const struct answer *answer)
{
    if (answer->status == 480 || answer->status == 430)
        return answer->own || !(branch->outcome.hop.flags & API_TO_PHONE);
    return answer->status == 408 || answer->status == 503;
}

/* RFC 3261 §17.2.2: on a stream Timer J is zero, so the CSS's next try is no retransmission. */
static void expect_another_try(struct context *context)
{
    if (context->invite || context->facts.source.transport == SIP_UDP)
        return;
    g_hash_table_remove(context->transactions->contexts, &context->key);
    context->key = ~context->key;
}

void delivery_on_end(struct branch *branch, const struct answer *answer)
{
    if (branch->onward)
        stop(branch->onward);
    if (delivery_is_from_css(branch) && answer->text && is_worth_another_try(branch, answer))
        expect_another_try(branch->context);
    if (!branch->delivery)
        return;
    if (is_after_202(branch))
        trace_end(branch, answer);
    if (is_after_202(branch) && is_worth_another_try(branch, answer))
        queue_retry(branch_uses(branch)->css->queue, branch->delivery);
    else
        css_note_outcome(branch_uses(branch)->css, branch->delivery, answer->status);
}

/* The device has restarted or moved since the request was sent. */
static bool has_missed(const struct branch *branch, const struct api_binding *binding)
{
    return branch->state == BRANCH_ASKING || branch->outcome.binding != binding->id ||
           (ip_is_set(&binding->flow.remote) &&
            !sip_same_peer(&binding->flow, &branch->outcome.hop.flow));
}

static void send_again(struct followers *followers, const struct api_binding *binding)
{
    for (struct list *at = followers->list.next; at != &followers->list; at = at->next) {
        struct branch *branch = OWNER_OF(at, struct onward, link)->branch;
        if (has_missed(branch, binding))
            branch_ask(branch);
    }
}

void delivery_on_bindings(void *transactions, const struct api_bindings *bindings)
{
    const struct transactions *all = transactions;

    for (uint32_t i = 0; i < bindings->count; i++) {
        const struct api_binding *binding = &bindings->list[i];
        uint64_t name =
            device_name(&(struct api_device){.name = bindings->name, .number = binding->device});
        struct followers *followers = g_hash_table_lookup(all->devices, &name);
        if (followers)
            send_again(followers, binding);
        if (all->uses.css)
            queue_wake(all->uses.css->queue, name);
    }
}
/* NOLINTEND(misc-no-recursion) */
