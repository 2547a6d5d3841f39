#include "dataplane/worker/submit.h"

#include "dataplane/net/udp.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/call_need.h"
#include "dataplane/proxy/holds.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/proxy/saved_call.h"
#include "dataplane/proxy/settle.h"
#include "dataplane/sip/isa.h"
#include "dataplane/worker/capture.h"
#include "dataplane/worker/refusal.h"
#include "dataplane/worker/submission.h"

#define CALLS_PAGE 65536
/* An answer is at most the message grown, or a reply made of its headers; a 170 may come first. */
#define ANSWER_OVERHEAD (2 * (sizeof(struct api_report) + sizeof(((struct proxy *)0)->scratch[0])))

bool submit_is_valid(const struct api_record *record, const struct api_setup *setup)
{
    const struct api_submit *submit = API_BODY(record, struct api_submit);

    return submit && submit->op <= API_OP_PROBE && submit->flow.transport <= SIP_TLS &&
           (submit->flow.interface < setup->interface_count ||
            submit->flow.interface == API_OPERATOR) &&
           (submit->op != API_OP_TRACE || submit->attempt <= record->size - sizeof(*submit)) &&
           (!submit->mtu || submit->mtu >= RTE_ETHER_MIN_MTU) &&
           record->size - sizeof(*submit) <=
               (submit->op == API_OP_TRACE ? 2U : 1U) * (SIP_MAX_MESSAGE + PROXY_GROWTH);
}

struct worker *worker_for(const struct worker_shared *shared, struct str message)
{
    unsigned workers = shared->setup->worker_count;
    struct sip_msg msg;
    struct ids ids;

    if (workers == 1 || sip_parse(message, &msg) != SIP_WELL_FORMED)
        return shared->workers[0];
    ids_read(&ids, &shared->tables->keys, &msg);
    return shared->workers[call_owner(ids.call_id, workers)];
}

/* Takes one more step through this worker's calls, or its refusals. */
static void take_page(struct worker *worker, enum api_type type, const struct api_query *query)
{
    struct reservations *reservations = &worker->proxy.reservations;
    struct api_query *next = pipe_begin(&worker->to_control, sizeof(*next) + CALLS_PAGE);
    struct writer out = writer_on((char *)(next + 1), CALLS_PAGE);

    *next = *query;
    bool at_end = type == API_GET_REFUSALS ? refusal_list(worker, &next->position, &out)
                  : type == API_GET_CALLS
                      ? reservations_list(reservations, worker->proxy.policy, &next->position, &out)
                      : calls_visit(reservations, &next->position,
                                    type == API_SAVE_CALLS ? call_save : call_forget);
    if (at_end) {
        next->position = 0;
        next->done = ++next->worker == worker->shared->setup->worker_count;
    }
    pipe_commit(&worker->to_control, API_CALLS, sizeof(*next) + out.len);
    worker->output.wake_service = true;
}

static void hold(struct worker *worker, const struct api_hold *order, struct str call_id)
{
    struct api_held *held = pipe_begin(&worker->to_control, sizeof(*held));

    *held =
        (struct api_held){order->query, holds_apply(&worker->proxy.reservations, order, call_id)};
    proxy_publish(&worker->proxy);
    pipe_commit(&worker->to_control, API_HELD, sizeof(*held));
    worker->output.wake_service = true;
}

static void send_keepalives(struct worker *worker, const struct sip_flow *flows, size_t total)
{
    struct action *action = &worker->action;

    sip_splice_init(&action->payload, STR("\r\n\r\n"));
    for (size_t i = 0; i < total; i++) {
        action->flow = flows[i];
        if (!next_hop_path(&worker->proxy, action))
            udp_send(&worker->output, action->path, &action->flow, &action->payload,
                     action->path->mtu, VERDICT_KEEP_ALIVE_SENT);
    }
}

void submit_restore(struct worker *worker, const struct api_record *record)
{
    count(&worker->output.counters,
          call_restore(&worker->proxy.reservations, worker->proxy.policy, record->data,
                       API_TEXT(record, struct api_saved_call)));
}

static submission_fn *submission(void)
{
#ifdef __x86_64__
    if (isa_in_use != ISA_PORTABLE)
        return submission_avx2;
#endif
    return submission_portable;
}

unsigned submit_drain(struct worker *worker)
{
    struct api_record record;
    unsigned taken = 0;

    for (; taken < BURST && pipe_peek(&worker->from_control, &record) &&
           pipe_has_room(&worker->to_control, record.size + ANSWER_OVERHEAD, 0);
         taken++) {
        /* Control may have changed the tables just before it sent this. */
        proxy_begin_burst(&worker->proxy, worker->tick, worker->shared->control_present);
        if (api_is_paged(record.type))
            take_page(worker, record.type, record.data);
        else if (record.type == API_CALL)
            submit_restore(worker, &record);
        else if (record.type == API_CAPTURE)
            capture_set(worker, record.data);
        else if (record.type == API_KEEP_ALIVE)
            send_keepalives(worker, record.data, record.size / sizeof(struct sip_flow));
        else if (record.type == API_HOLD)
            hold(worker, record.data, API_TEXT(&record, struct api_hold));
        else if (record.type == API_NEED)
            call_need_repeat(&worker->proxy.reservations,
                             ((const struct api_need *)record.data)->call);
        else
            submission()(worker, &record);
        pipe_pop(&worker->from_control, &record);
    }
    return taken;
}
