#include "dataplane/worker/capture.h"

#include "dataplane/sip/trace.h"

/* A capture must never be why a request is refused, so it leaves most of the pipe alone. */
#define ROOM_FOR_THE_REST (PIPE_SIZE - PIPE_SIZE / 4)

void capture_set(struct worker *worker, const struct api_filters *filters)
{
    worker->filters = *filters;
    worker->capturing = false;
    for (unsigned i = 0; i < API_MAX_CAPTURES; i++) {
        worker->capturing |= filters->list[i].active;
        if (!filters->list[i].active)
            worker->captures_lost[i] = 0;
    }
}

static void write_record(struct worker *worker, struct api_captured captured, struct str received,
                         const struct sip_splice *sent)
{
    size_t size = sizeof(captured) + received.len + (sent ? sent->size : 0);
    struct timespec now;

    if (!pipe_has_room(&worker->to_control, size, ROOM_FOR_THE_REST)) {
        for (unsigned i = 0; i < API_MAX_CAPTURES; i++)
            worker->captures_lost[i] += captured.filters >> i & 1;
        return;
    }
    clock_gettime(CLOCK_REALTIME, &now);
    captured.time = (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
    captured.received = (uint32_t)received.len;
    memcpy(captured.lost, worker->captures_lost, sizeof(captured.lost));
    memset(worker->captures_lost, 0, sizeof(worker->captures_lost));

    struct writer out = writer_on(pipe_begin(&worker->to_control, size), size);
    put(&out, (struct str){(const char *)&captured, sizeof(captured)});
    put(&out, received);
    if (sent)
        sip_splice_put(sent, &out);
    pipe_commit(&worker->to_control, API_CAPTURED, size);
    worker->output.wake_service = true;
}

static void copy(struct worker *worker, struct api_captured captured, const struct sip_msg *msg,
                 struct str received, const struct sip_splice *sent)
{
    worker->capturing = worker->proxy.control_present;
    if ((captured.filters = filters_matching(&worker->filters, &captured, msg)))
        write_record(worker, captured, received, sent);
}

void capture_tell_losses(struct worker *worker)
{
    for (unsigned i = 0; i < API_MAX_CAPTURES; i++)
        if (worker->captures_lost[i])
            write_record(worker, (struct api_captured){0}, STR_NONE, NULL);
}

static struct api_captured captured_of(const struct job *job, const struct action *action)
{
    struct api_captured captured = {.measure = action->measure, .verdict = action->verdict};
    bool replies = action->kind == ACTION_REPLY;

    if (verdict_refuses(action->verdict))
        captured.why = action->why;
    captured.status = !replies                            ? job->msg.status
                      : action->verdict == VERDICT_TRACED ? SIP_TRACE
                                                          : action->status;
    captured.is_own = replies || (job->msg.status && job_has(job, API_OWN));
    return captured;
}

void capture_verdict(struct worker *worker, const struct job *job)
{
    struct api_captured captured = captured_of(job, &worker->action);

    captured.source = job->source;
    captured.again = true;
    if (job->msg.is_request)
        copy(worker, captured, &job->msg, job->msg.text, NULL);
}

void capture_job(struct worker *worker, const struct job *job, bool received)
{
    const struct action *action = &worker->action;
    bool sends = action->kind == ACTION_SEND || action->kind == ACTION_REPLY;
    struct api_captured captured = captured_of(job, action);

    if (received)
        captured.source = job->source;
    if (sends)
        captured.next_hop = action->flow;
    if (received || sends)
        copy(worker, captured, &job->msg, received ? job->msg.text : STR_NONE,
             sends ? &action->payload : NULL);
    else
        capture_verdict(worker, job);
}

void capture_datagram(struct worker *worker, const struct frame *frame, enum verdict verdict)
{
    copy(worker, (struct api_captured){.source = frame->source, .verdict = verdict}, NULL,
         frame->payload, NULL);
}
