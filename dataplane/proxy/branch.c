#include "dataplane/proxy/branch.h"

#include "dataplane/net/output.h"
#include "dataplane/proxy/reservations.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/sip/vector/lanes.h"

#define KEPT 0x01
#define ORIGINATED 0x02
#define TRANSPORT_SHIFT 2
#define BY_CONTACT 0x10
#define REGISTERS 0x20
#define NO_INVITE 0x40
#define FIELDS_SIZE 13
#define BRANCH_SIZE (FIELDS_SIZE + 8)

_Static_assert(BRANCH_TEXT_SIZE == sizeof(SIP_COOKIE) - 1 + BASE64_SIZE(BRANCH_SIZE),
               "it has the cookie");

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

/* `head` and `tail` are the branch's 13 bytes of fields. The Call-ID goes in by the key. */
static uint64_t branch_code(const struct keys *keys, const struct job *job, uint64_t head,
                            uint64_t tail, const struct sip_flow *back)
{
    struct hash_key key = {keys->branch.k0 ^ job->ids.call_id, keys->branch.k1 ^ job->msg.cseq};
    uint64_t low = load_le64(back->remote.bytes + 8);
    const uint64_t words[4] = {htole64(head), htole64(tail | (uint64_t)back->port << 48),
                               htole64(rotate_left(low, 32)),
                               htole64(load_le64(back->remote.bytes))};
    return likely(ip_is_v4(&back->remote)) ? hash_code(key, words, 20) : hash_code(key, words, 32);
}

INLINED void branch_put(struct writer *out, const struct keys *keys, const struct branch *branch,
                        const struct job *job, const struct sip_flow *back)
{
    bool no_invite = job->msg.method != SIP_INVITE && !is_ack_or_cancel(&job->msg);
    uint64_t flags = (no_invite ? NO_INVITE : 0) | (branch->kept ? KEPT : 0) |
                     (branch->originated ? ORIGINATED : 0) | (branch->by_contact ? BY_CONTACT : 0) |
                     (branch->registers ? REGISTERS : 0) | branch->transport << TRANSPORT_SHIFT;
    uint64_t head = flags | (uint64_t)branch->local << 8 | (uint64_t)branch->attempt << 24 |
                    branch->target << 56;
    uint64_t tail = branch->target >> 8;
    uint64_t code = branch_code(keys, job, head, tail,
                                unlikely(branch->originated) ? &(struct sip_flow){0} : back);
    const uint64_t words[4] = {htole64(head), htole64(tail | code << 40), htole64(code >> 24)};
    struct code bytes;

    put(out, STR(SIP_COOKIE));
    memcpy(bytes.data, words, sizeof(words));
    bytes.len = BRANCH_SIZE;
    put_code(out, &bytes);
}

bool branch_verify(const struct keys *keys, const struct job *job, struct branch *branch,
                   struct sip_flow *back)
{
    struct str text = job->msg.via.branch;
    struct code code;
    const uint8_t *bytes = code.data;
    struct sip_via next;

    if (unlikely(text.len != BRANCH_TEXT_SIZE) || unlikely(!str_starts(text, STR(SIP_COOKIE))) ||
        unlikely(!code_read((struct str){text.p + STR(SIP_COOKIE).len, BASE64_SIZE(BRANCH_SIZE)},
                            &code)))
        return false;
    uint64_t head = load_le64(bytes);
    uint64_t tail = load_le64(bytes + 8) & ((1ULL << 40) - 1);
    *branch = (struct branch){.kept = head & KEPT,
                              .originated = head & ORIGINATED,
                              .by_contact = head & BY_CONTACT,
                              .registers = head & REGISTERS,
                              .is_plain = !(head & (KEPT | ORIGINATED | BY_CONTACT | REGISTERS)),
                              .transport = head >> TRANSPORT_SHIFT & 3,
                              .local = (uint16_t)(head >> 8),
                              .attempt = (uint32_t)(head >> 24),
                              .target = head >> 56 | tail << 8};
    if (unlikely(head & NO_INVITE && job->msg.method == SIP_INVITE))
        return false;
    if (unlikely(branch->originated))
        *back = (struct sip_flow){0};
    else if (unlikely(!sip_read_second_via(&job->msg, &next)) ||
             unlikely(!sip_via_stamped_flow(&next, branch->transport, back)))
        return false;
    return load_le64(bytes + FIELDS_SIZE) == branch_code(keys, job, head, tail, back);
}

/*
 * A request may pass this node twice, and only the pass that refused it may absorb the ACK. So the
 * tag is of the sender's address and, if that is a proxy, of its branch. A phone's branch is left
 * out, since some make a new one for the ACK.
 */
static struct str put_tag(const struct keys *keys, const struct job *job, bool from_proxy,
                          char tag[OWN_TAG_SIZE])
{
    const struct ip_addr *source = &job->source.remote;
    const uint64_t words[4] = {job->ids.from,
                               job->msg.cseq | (from_proxy ? (uint64_t)job->ids.attempt << 32 : 0),
                               load_le64(source->bytes), load_le64(source->bytes + 8)};
    uint64_t code = htole64(hash_code(keys->tag, words, sizeof(words)));
    struct writer out = writer_on(tag, OWN_TAG_SIZE);

    put_char(&out, 'w');
    put_base64(&out, &code, sizeof(code));
    return written(&out);
}

struct str own_tag(const struct keys *keys, const struct job *job, char tag[OWN_TAG_SIZE])
{
    return put_tag(keys, job, sip_second_via(&job->msg).len, tag);
}

bool has_own_tag(const struct keys *keys, const struct job *job)
{
    struct str given = job->msg.to.tag;
    char tag[OWN_TAG_SIZE];

    /* A proxy's ACK has only its own Via. */
    return unlikely(given.len == OWN_TAG_SIZE && *given.p == 'w') &&
           (str_eq(given, put_tag(keys, job, false, tag)) ||
            str_eq(given, put_tag(keys, job, true, tag)));
}
