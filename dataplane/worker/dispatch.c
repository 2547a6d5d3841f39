#include "dataplane/worker/dispatch.h"

#include "dataplane/net/stun.h"
#include "dataplane/net/udp.h"
#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/identity.h"
#include "dataplane/proxy/indirection.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/proxy/refuse.h"
#include "dataplane/proxy/source_filter.h"
#include "dataplane/proxy/why.h"
#include "dataplane/worker/refusal.h"

/* What is diverted or logged leaves this much of the pipe to what control waits for. */
#define ROOM_FOR_ANSWERS (PIPE_SIZE / 8)
#define LONGEST_LOG_LINE 256

/*
 * A callee's From is whatever was dialled. A caller's was checked as the call began, and must not
 * be able to change by way of a call that never came up.
 */
static bool is_free_of_from(const struct job *job)
{
    const struct target *target = &job->target;

    return target->in_dialog &&
           (!offers_session(&job->msg) || (target->to_caller && target->token.flags & TOKEN_CALL));
}

/* A phone may have connected to the address of another interface than the one that leads to it. */
static uint8_t other_interface(const struct proxy *proxy, const struct sip_flow *flow)
{
    const struct local_address *local = network_local(proxy->paths.network, &flow->local);

    return local && flow->interface < API_OPERATOR && !proxy_interface(proxy, flow->interface)->trusted
               ? local->interface
               : flow->interface;
}

static void describe_request(const struct worker *worker, const struct job *job,
                             struct api_report *report)
{
    const struct keys *keys = &worker->shared->tables->keys;
    const struct api_bindings *forks = worker->action.forks;

    report->transaction = transaction_key(keys, job);
    own_tag(keys, job, report->tag);
    report->flags |= (job->trace == TRACE_ASKED ? API_TRACED : 0) |
                     (job->msg.via.behind_nat ? API_BEHIND_NAT : 0) |
                     (submit_of(job)->flags & API_AGAIN) | (from_server(job) ? API_FROM_SERVER : 0);
    if (job->verdict)
        return;
    report->flags |=
        (is_free_of_from(job) ? API_IN_DIALOG : 0) | (from_trusted(job) ? API_TRUSTED : 0) |
        (job->target.in_dialog ? API_OF_DIALOG : 0) | (job->target.watched ? API_WATCHED : 0);
    report->safe_size = worker->shared->tables->least_max_size;
    report->server = job->target.server;
    report->binding = job->target.binding;
    report->from_css = job->target.from_css;
    if (job->target.binding && job->user)
        report->device =
            (struct api_device){job->target.user, bindings_in(job->user)->name, job->target.device};
    if (report->verdict == VERDICT_TO_CSS)
        indirection_note_taken(&worker->proxy, job);
    if (sip_uri_is_sip(job->target.next))
        api_name_of(job->target.next, &report->name);
    for (uint32_t i = 0; forks && i < forks->count; i++)
        if (worker->tick < forks->list[i].expires)
            report->targets[report->target_count++] = forks->list[i].id;
}

static void report(struct worker *worker, enum api_type type, const struct job *job,
                   enum api_class class)
{
    const struct action *action = &worker->action;
    const struct sip_splice *text = &action->payload;
    struct api_report *report = pipe_begin(&worker->to_control, sizeof(*report) + text->size);

    *report = (struct api_report){.cookie = submit_of(job)->cookie,
                                  .receipt = worker->last_receipt = submit_of(job)->receipt,
                                  .source = job->source,
                                  .next_hop = action->flow,
                                  .verdict = action->verdict,
                                  .status = action->status,
                                  .flags = action->flags,
                                  .remedy = action->remedy,
                                  .class = class,
                                  .attempt = job->ids.attempt,
                                  .mtu = action->mtu,
                                  .other_interface = other_interface(&worker->proxy, &action->flow),
                                  .measure = action->measure,
                                  .dry_run = submit_of(job)->dry_run,
                                  .registration = action->registration};
    if (submit_of(job)->op == API_OP_BRANCH) {
        report->call = action->call;
        report->far_end = action->far_end;
    }
    memcpy(report->moves, action->moves, action->move_count * sizeof(action->moves[0]));
    if (type == API_OUTCOME && (action->status || report->dry_run))
        report->why = action->why;
    if (job->msg.is_request)
        describe_request(worker, job, report);
    sip_splice_copy(text, (char *)(report + 1), text->size);
    proxy_publish(&worker->proxy);
    pipe_commit(&worker->to_control, type, sizeof(*report) + text->size);
    worker->output.wake_service = true;
    count_many(&worker->output.counters, action->verdict, !submit_of(job)->dry_run);
}

/* False if control is away or behind. */
static bool try_report(struct worker *worker, enum api_type type, const struct job *job,
                       enum api_class class)
{
    size_t size = sizeof(struct api_report) + worker->action.payload.size;
    bool policed = class && !submit_of(job)->receipt;

    if (!worker->proxy.control_present ||
        !pipe_has_room(&worker->to_control, size, policed ? ROOM_FOR_ANSWERS : 0) ||
        (policed && !slow_path_take(&worker->shared->slow_path, class, size)))
        return false;
    /* Control cannot tell beforehand which request will be oversized, so as to leave it unread. */
    if (!policed && class == API_CLASS_OVERSIZED &&
        slow_path_is_full(&worker->shared->slow_path, class))
        return false;
    report(worker, type, job, class);
    return true;
}

static RARE void finish_dry_run(struct worker *worker, const struct job *job)
{
    struct action *action = &worker->action;

    why_explain(&worker->proxy, job, action, VERDICT_NONE);
    if (action->kind == ACTION_SEND &&
        worker->shared->ports.interfaces[action->flow.interface].port->state != PORT_UP) {
        action->kind = ACTION_DROP;
        action->verdict = VERDICT_LINK_DOWN;
    }
}

void dispatch_outcome(struct worker *worker, const struct job *job)
{
    struct action *action = &worker->action;

    if (submit_of(job)->dry_run && !action->status)
        finish_dry_run(worker, job);
    if (submit_of(job)->op == API_OP_BRANCH && !submit_of(job)->tried && !submit_of(job)->dry_run)
        count_size(&worker->output.counters, &action->measure);
    if (action->kind != ACTION_SEND && action->kind != ACTION_REPLY)
        sip_splice_init(&action->payload, STR(""));
    report(worker, API_OUTCOME, job, API_CLASS_NONE);
}

void dispatch_need(void *argument, const struct api_need *need, struct str call_id)
{
    struct worker *worker = argument;
    size_t size = sizeof(*need) + call_id.len;

    if (!worker->shared->control_present ||
        !pipe_has_room(&worker->to_control, size, ROOM_FOR_ANSWERS))
        return;
    struct writer out = writer_on(pipe_begin(&worker->to_control, size), size);
    put(&out, (struct str){(const char *)need, sizeof(*need)});
    put(&out, call_id);
    pipe_commit(&worker->to_control, API_NEED, size);
    worker->output.wake_service = true;
}

/* Such a drop breaks a call, and nobody on the wire is told. */
static void log_undelivered(struct worker *worker, const struct job *job)
{
    if (worker->tick < worker->next_log ||
        !pipe_has_room(&worker->to_control, LONGEST_LOG_LINE, ROOM_FOR_ANSWERS))
        return;
    worker->next_log = ticks_after(worker->tick, 1);

    struct writer out =
        writer_on(pipe_begin(&worker->to_control, LONGEST_LOG_LINE), LONGEST_LOG_LINE);
    put(&out, job->msg.is_request ? STR("dropped an ACK of ") : STR("dropped a response of "));
    put_u32(&out, worker->action.measure.size);
    put(&out, STR(" bytes, over the limit of "));
    put_u32(&out, worker->action.measure.limit);
    put(&out, STR(", in Call-ID "));
    put(&out, (struct str){job->msg.call_id.p, RTE_MIN(job->msg.call_id.len, out.size - out.len)});
    pipe_commit(&worker->to_control, API_LOG, out.len);
    worker->output.wake_service = true;
}

/* An answer goes back the way that the frame came, so it needs no route and no neighbour. */
static void path_back(struct worker *worker, const struct arrival *arrival, struct path *path)
{
    const uint8_t *link = rte_pktmbuf_mtod(arrival->mbuf, const uint8_t *);
    unsigned interface = arrival->job.source.interface;

    if (!path->local || path->interface != interface)
        path->mtu = (uint16_t)worker->shared->setup->interfaces[interface].mtu;
    path->interface = (uint8_t)interface;
    path->link_len = 2 * RTE_ETHER_ADDR_LEN + arrival->tags_len;
    memcpy(path->link, link, sizeof(path->link));
    memcpy(path->link, link + RTE_ETHER_ADDR_LEN, RTE_ETHER_ADDR_LEN);
    memcpy(path->link + RTE_ETHER_ADDR_LEN, &arrival->port->mac, RTE_ETHER_ADDR_LEN);
}

static void give_up(struct worker *worker, const struct job *job, enum verdict verdict)
{
    worker->action.kind = ACTION_DROP;
    worker->action.verdict = verdict;
    worker->action.why = (struct api_why){.toward = worker->action.flow};
    count(&worker->output.counters, verdict);
    refusal_note_job(worker, job);
}

static void send_reply(struct worker *worker, const struct job *job, const struct arrival *arrival)
{
    struct action *action = &worker->action;

    if (!source_filter_reply(&worker->proxy, &action->flow, action->verdict)) {
        /* As when control makes it, a challenge counts even so. */
        count_many(&worker->output.counters, VERDICT_CHALLENGED,
                   action->verdict == VERDICT_CHALLENGED);
        give_up(worker, job, VERDICT_REPLY_WITHHELD);
        return;
    }
    struct path path = *path_to(&worker->proxy.paths, &action->flow.remote);
    if (arrival)
        path_back(worker, arrival, &path);
    if (!arrival && next_hop_path(&worker->proxy, action))
        give_up(worker, job, VERDICT_NO_ROUTE);
    else
        udp_send(&worker->output, &path, &action->flow, &action->payload, path.mtu,
                 action->verdict);
}

static void drop(struct worker *worker, const struct job *job, const struct arrival *arrival)
{
    struct action *action = &worker->action;
    struct writer stun = writer_on(worker->proxy.scratch[0], sizeof(worker->proxy.scratch[0]));

    if (arrival && job->msg.fault == SIP_FAULT_NOT_SIP &&
        stun_answer(job->msg.text, &job->source, &stun)) {
        action->kind = ACTION_REPLY;
        action->verdict = VERDICT_STUN;
        action->flow = job->source;
        sip_splice_init(&action->payload, written(&stun));
        send_reply(worker, job, arrival);
        return;
    }
    if (action->verdict == VERDICT_TOO_LARGE_DROPPED)
        log_undelivered(worker, job);
    count(&worker->output.counters, action->verdict);
    refusal_note_job(worker, job);
}

__rte_noinline void dispatch_plainly(struct worker *worker, const struct job *job,
                                     const struct arrival *arrival)
{
    struct action *action = &worker->action;

    if (action->kind == ACTION_DIVERT && action->verdict == VERDICT_TO_REGISTRAR)
        challenger_intercept(worker, job);
    if (action->kind == ACTION_DIVERT) {
        sip_splice_init(&action->payload, job->msg.text);
        /* When control gives a response back, it no longer says where that came from. */
        if (!job->msg.is_request && !job->msg.fault && has_identity(&job->msg) &&
            worker->proxy.policy->config->asserts_identity)
            identity_screen(&worker->proxy, job, NULL, &action->payload);
        if (try_report(worker, API_DIVERT, job, slow_path_class(job, action)))
            return;
        /* Its sender repeats it soon, where a 503 would lose a path that has room, or its BYE. */
        if (action->verdict == VERDICT_TO_MANAGER && worker->proxy.control_present &&
            !came_on_stream(job)) {
            action->flow = (struct sip_flow){0};
            give_up(worker, job, VERDICT_CONTROL_BUSY);
            return;
        }
        proxy_refuse(&worker->proxy, job, action, VERDICT_CONTROL_BUSY);
    }
    if (action->kind == ACTION_REPLY)
        refusal_note_job(worker, job);
    if (action->kind == ACTION_DROP)
        drop(worker, job, arrival);
    else if (action->flow.transport == SIP_UDP)
        send_reply(worker, job, arrival);
    else if (!try_report(worker, API_STREAM, job, slow_path_class(job, action)))
        give_up(worker, job, VERDICT_CONTROL_BUSY);
}

void dispatch(struct worker *worker, const struct job *job, const struct arrival *arrival)
{
    const struct action *action = &worker->action;

    /* What is diverted is measured again, as a branch. */
    if (likely(action->kind != ACTION_DIVERT))
        count_size(&worker->output.counters, &action->measure);
    if (likely(action->kind == ACTION_SEND && action->flow.transport == SIP_UDP))
        udp_send(&worker->output, action->path, &action->flow, &action->payload,
                 sip_tighter(action->path->mtu, action->mtu), action->verdict);
    else
        dispatch_plainly(worker, job, arrival);
}
