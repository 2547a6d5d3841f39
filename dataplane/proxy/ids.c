#include "dataplane/proxy/ids.h"

#include "dataplane/net/output.h"
#include "dataplane/proxy/reservations.h"
#include "dataplane/sip/fields.h"
#include "dataplane/sip/vector/lanes.h"

/* Never 0. Calls are stored by it, so it must stay as it is. */
static uint64_t tag_within(uint64_t call_id, uint64_t tag)
{
    const uint64_t top = 1ULL << (CALL_OWNER_SHIFT - 1);
    return (call_id & -(2 * top)) | top | ((call_id + tag) & (top - 1));
}

/* RFC 3261 §16.11: without the cookie a branch need not be unique, so take the Via whole. */
static struct str attempt_text(const struct sip_msg *request)
{
    struct str branch = request->via.branch;

    return branch.len > STR(SIP_COOKIE).len && str_starts(branch, STR(SIP_COOKIE))
               ? branch
               : request->via.text;
}

/* Only the attempt is ever shown, and it tells nothing of the rest. A response's is in ours. */
static struct ids ids_of(const struct sip_msg *msg, uint64_t call_id, uint64_t from, uint64_t to,
                         uint64_t attempt)
{
    return (struct ids){call_id, tag_within(call_id, from),
                        tag_within(call_id, to) & -(uint64_t)(msg->to.tag.len != 0),
                        (uint32_t)attempt + msg->cseq};
}

void ids_read(struct ids *ids, const struct keys *keys, const struct sip_msg *msg)
{
    *ids =
        ids_of(msg, hash_digest(keys->digest, DIGEST_CALL_ID, msg->call_id),
               hash_digest(keys->digest, DIGEST_TAG, msg->from.tag),
               hash_digest(keys->digest, DIGEST_TAG, msg->to.tag),
               msg->is_request ? hash_digest(keys->digest, DIGEST_BRANCH, attempt_text(msg)) : 0);
}

/* Strings of one kind, and then their digests. */
struct digesting {
    struct str texts[2 * BURST + LANES];
    uint64_t digests[2 * BURST + LANES];
};

static __rte_noinline void digest_all(const struct keys *keys, enum digest_kind kind,
                                      struct digesting *list, size_t count)
{
    hash_digest_many(keys->digest, kind, list->texts, count, list->digests);
}

static bool fits_lanes(const struct sip_msg *msg)
{
    return likely(msg->recognised) && likely(msg->call_id.len < PADDING - 8) &&
           (msg->from.tag.len | msg->to.tag.len) < PADDING / 2;
}

static RARE void read_ids_of_one(struct job *job, const struct keys *keys)
{
    if (job->msg.fault != SIP_FAULT_NOT_SIP)
        ids_read(&job->ids, keys, &job->msg);
}

/* Adds the digests of their branches to the CSeqs that are there. */
static void read_attempts(struct job **requests, unsigned count, const struct keys *keys)
{
    struct digesting attempts;
    unsigned taken = 0;

    for (unsigned i = 0; i < count; i++) {
        attempts.texts[taken] = attempt_text(&requests[i]->msg);
        if (likely(attempts.texts[taken].len < PADDING - 8))
            requests[taken++] = requests[i];
        else
            read_ids_of_one(requests[i], keys);
    }
    digest_all(keys, DIGEST_BRANCH, &attempts, taken);
    for (unsigned i = 0; i < taken; i++)
        requests[i]->ids.attempt += (uint32_t)attempts.digests[i];
}

void ids_read_many(struct job *const *jobs, unsigned count, const struct keys *keys)
{
    struct digesting calls;
    struct digesting tags;
    struct job *taken[BURST];
    struct job *requests[BURST];
    size_t call_count = 0;
    size_t tag_count = 0;
    size_t request_count = 0;

    for (struct job *const *job = jobs; job < jobs + count; job++) {
        const struct sip_msg *msg = &(*job)->msg;
        if (unlikely(!fits_lanes(msg))) {
            read_ids_of_one(*job, keys);
            continue;
        }
        taken[call_count] = requests[request_count] = *job;
        request_count += msg->is_request;
        calls.texts[call_count++] = msg->call_id;
        tags.texts[tag_count++] =
            (struct str){msg->from.tag.p ? msg->from.tag.p : msg->text.p, msg->from.tag.len};
        tags.texts[tag_count] = msg->to.tag;
        tag_count += msg->to.tag.len != 0;
    }
    digest_all(keys, DIGEST_CALL_ID, &calls, call_count);
    digest_all(keys, DIGEST_TAG, &tags, tag_count);
    tags.digests[tag_count] = 0;
    for (size_t i = 0, tag = 0; i < call_count; i++) {
        const struct sip_msg *msg = &taken[i]->msg;
        taken[i]->ids = ids_of(msg, calls.digests[i], tags.digests[tag], tags.digests[tag + 1], 0);
        tag += 1 + (msg->to.tag.len != 0);
    }
    read_attempts(requests, (unsigned)request_count, keys);
}

uint64_t transaction_key(const struct keys *keys, const struct job *job)
{
    const struct sip_via *via = &job->msg.via;
    struct sip_via second;

    /* A response that is passed on has our Via above the sender's. */
    if (!job->msg.is_request && !job_has(job, API_OWN) &&
        sip_parse_via(sip_second_via(&job->msg), &second))
        via = &second;
    /* RFC 3261 §17.2.3: phones behind one NAT may differ in nothing but their sent-by. */
    uint64_t within = job->ids.from ^ ((uint64_t)job->msg.cseq << 32 | job->ids.attempt);
    return digest_address(keys, hash_digest(keys->digest, within + via->port, via->host),
                          &job->source.remote);
}
