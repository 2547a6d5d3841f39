#include "dataplane/proxy/branch.h"

#include "dataplane/proxy/reservations.h"
#include "dataplane/sip/base64.h"

#define KEPT 0x01
#define ORIGINATED 0x02
#define TRANSPORT_SHIFT 2
#define BY_CONTACT 0x10
#define REGISTERS 0x20
#define NO_INVITE 0x40
#define FIELDS_SIZE 13
#define BRANCH_SIZE (FIELDS_SIZE + 8)

/* Never 0. Calls are stored by it, so it must stay as it is. */
static uint64_t tag_within(uint64_t call_id, uint64_t tag)
{
    const uint64_t top = 1ULL << (CALL_OWNER_SHIFT - 1);
    return (call_id & -(2 * top)) | top | ((call_id + tag) & (top - 1));
}

void ids_read(struct ids *ids, const struct keys *keys, const struct sip_msg *msg)
{
    static const uint64_t kinds[4] = {DIGEST_CALL_ID, DIGEST_TAG, DIGEST_TAG, DIGEST_BRANCH};
    /* RFC 3261 §16.11: without the cookie a branch need not be unique, so take the Via whole. */
    struct str branch = msg->via.branch;
    bool unique = branch.len > STR(SIP_COOKIE).len && str_starts(branch, STR(SIP_COOKIE));
    const struct str parts[4] = {msg->call_id, msg->from.tag, msg->to.tag,
                                 !msg->is_request ? STR_NONE
                                 : unique         ? branch
                                                  : msg->via.text};
    uint64_t digests[4];

    hash_digest_four(keys->digest, kinds, parts, digests);
    /* Only the attempt is ever shown, and it tells nothing of the rest. A response's is in ours. */
    ids->call_id = digests[0];
    ids->from = tag_within(digests[0], digests[1]);
    ids->to = tag_within(digests[0], digests[2]) & -(uint64_t)(msg->to.tag.len != 0);
    ids->attempt = (uint32_t)digests[3] + msg->cseq;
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
    return ip_is_v4(&back->remote) ? hash_code(key, words, 20) : hash_code(key, words, 32);
}

void branch_put(struct writer *out, const struct keys *keys, const struct branch *branch,
                const struct job *job, const struct sip_flow *back)
{
    bool no_invite = job->msg.method != SIP_INVITE && !is_ack_or_cancel(&job->msg);
    uint64_t flags = (no_invite ? NO_INVITE : 0) | (branch->kept ? KEPT : 0) |
                     (branch->originated ? ORIGINATED : 0) | (branch->by_contact ? BY_CONTACT : 0) |
                     (branch->registers ? REGISTERS : 0) | branch->transport << TRANSPORT_SHIFT;
    uint64_t head = flags | (uint64_t)branch->local << 8 | (uint64_t)branch->attempt << 24 |
                    branch->target << 56;
    uint64_t tail = branch->target >> 8;
    uint64_t code =
        branch_code(keys, job, head, tail, branch->originated ? &(struct sip_flow){0} : back);
    const uint64_t words[3] = {htole64(head), htole64(tail | code << 40), htole64(code >> 24)};

    put(out, STR(SIP_COOKIE));
    put_base64(out, words, BRANCH_SIZE);
}

bool branch_verify(const struct keys *keys, const struct job *job, struct branch *branch,
                   struct sip_flow *back)
{
    struct str text = job->msg.via.branch;
    uint8_t bytes[BRANCH_SIZE];
    struct sip_via next;

    if (!str_starts(text, STR(SIP_COOKIE)) ||
        base64_decode(str_skip(text, STR(SIP_COOKIE).len), bytes, BRANCH_SIZE) != BRANCH_SIZE)
        return false;
    uint64_t head = load_le64(bytes);
    uint64_t tail = load_le64(bytes + 8) & ((1ULL << 40) - 1);
    *branch = (struct branch){.kept = head & KEPT,
                              .originated = head & ORIGINATED,
                              .by_contact = head & BY_CONTACT,
                              .registers = head & REGISTERS,
                              .transport = head >> TRANSPORT_SHIFT & 3,
                              .local = (uint16_t)(head >> 8),
                              .attempt = (uint32_t)(head >> 24),
                              .target = head >> 56 | tail << 8};
    if (unlikely(head & NO_INVITE && job->msg.method == SIP_INVITE))
        return false;
    if (branch->originated)
        *back = (struct sip_flow){0};
    else if (!sip_parse_via(sip_second_via(&job->msg), &next) ||
             !sip_via_stamped_flow(&next, branch->transport, back))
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
    return given.len == OWN_TAG_SIZE && *given.p == 'w' &&
           (str_eq(given, put_tag(keys, job, false, tag)) ||
            str_eq(given, put_tag(keys, job, true, tag)));
}
