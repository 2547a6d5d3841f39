#include "dataplane/worker/refusal.h"

void refusal_note_job(struct worker *worker, const struct job *job)
{
    const struct action *action = &worker->action;

    if (!verdict_refuses(action->verdict))
        return;
    struct api_refusal *refusal =
        refusals_add(&worker->refusals, action->verdict, &action->why, &job->msg);
    refusal->status = action->kind == ACTION_REPLY ? action->status : 0;
    refusal->measure = action->measure;
    /* The flow that control gives with a response is where that goes. */
    if (job->submit->op == API_OP_ARRIVAL)
        refusal->source = job->source;
}

void refusal_note_datagram(struct worker *worker, const struct sip_flow *source, struct str text,
                           enum verdict verdict)
{
    struct sip_msg msg;

    if (!verdict_refuses(verdict))
        return;
    if (text.len)
        sip_parse(text, &msg);
    refusals_add(&worker->refusals, verdict, NULL, text.len ? &msg : NULL)->source = *source;
}

void refusal_note_unsent(struct output *output, const struct rte_mbuf *mbuf)
{
    struct str frame = {rte_pktmbuf_mtod(mbuf, const char *), mbuf->data_len};
    size_t headers = (size_t)mbuf->l2_len + mbuf->l3_len + UDP_HEADER;

    if (headers < frame.len)
        refusal_note_datagram(container_of(output, struct worker, output), &(struct sip_flow){0},
                              str_skip(frame, headers), VERDICT_LINK_DOWN);
}

/* Only the first fragment has the port, and the start of the message. */
static void note_unfinished(struct worker *worker, struct sip_flow source, struct str start)
{
    source.port = start.len >= UDP_HEADER ? read_be16(start.p) : 0;
    refusal_note_datagram(worker, &source, source.port ? str_skip(start, UDP_HEADER) : STR_NONE,
                          VERDICT_FRAGMENT_TIMEOUT);
}

void refusal_expire_fragments(struct worker *worker)
{
    struct sip_flow source;
    struct rte_mbuf *first;

    while ((first = reassembly_take_expired(&worker->reassembly, worker->tick, &source))) {
        count(&worker->output.counters, VERDICT_FRAGMENT_TIMEOUT);
        note_unfinished(worker, source, fragments_start(first));
        fragments_free(first);
    }
}

bool refusal_list(const struct worker *worker, uint32_t *position, struct writer *out)
{
    const struct refusals *refusals = &worker->refusals;

    for (; *position < refusals->count && out->len + sizeof(refusals->list[0]) <= out->size;
         ++*position)
        put(out, (struct str){(const char *)&refusals->list[*position], sizeof(refusals->list[0])});
    return *position >= refusals->count;
}
