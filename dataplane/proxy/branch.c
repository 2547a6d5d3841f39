#include "dataplane/proxy/branch.h"

#include "dataplane/net/output.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/recognise.h"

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

_Static_assert(BURST <= CODED_MOST, "each may be a response");

/* The Call-ID and the CSeq go into the code by its key. */
ALWAYS_INLINE struct hash_key key_of(const struct keys *keys, const struct job *job)
{
    return (struct hash_key){keys->branch.k0 ^ job->ids.call_id, keys->branch.k1 ^ job->msg.cseq};
}

/* `head` and `tail` are the branch's 13 bytes of fields. Of IPv4, only 20 bytes are coded. */
ALWAYS_INLINE void lay_out(uint64_t words[4], uint64_t head, uint64_t tail,
                           const struct sip_flow *back)
{
    words[0] = head;
    words[1] = tail | (uint64_t)back->port << 48;
    words[2] = rotate_left(load_le64(back->remote.bytes + 8), 32);
    words[3] = load_le64(back->remote.bytes);
}

ALWAYS_INLINE uint64_t branch_code(const struct keys *keys, const struct job *job, uint64_t head,
                                   uint64_t tail, const struct sip_flow *back)
{
    uint64_t words[4];

    lay_out(words, head, tail, back);
    const uint64_t bytes[4] = {htole64(words[0]), htole64(words[1]), htole64(words[2]),
                               htole64(words[3])};
    return likely(ip_is_v4(&back->remote)) ? hash_code(key_of(keys, job), bytes, 20)
                                           : hash_code(key_of(keys, job), bytes, 32);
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
    struct code bytes;

    put(out, STR(SIP_COOKIE));
    slit_put(bytes.data, slit_of_words(head, tail | code << 40, code >> 24, 0));
    bytes.len = BRANCH_SIZE;
    put_code(out, &bytes);
}

INLINED struct branch branch_of(const struct way_back *back)
{
    uint64_t head = back->head;

    return (struct branch){.kept = head & KEPT,
                           .originated = head & ORIGINATED,
                           .by_contact = head & BY_CONTACT,
                           .registers = head & REGISTERS,
                           .is_plain = !(head & (KEPT | ORIGINATED | BY_CONTACT | REGISTERS)),
                           .transport = head >> TRANSPORT_SHIFT & 3,
                           .local = (uint16_t)(head >> 8),
                           .attempt = (uint32_t)(head >> 24),
                           .target = head >> 56 | back->tail << 8};
}

/* False if it cannot verify, whatever its code. */
ALWAYS_INLINE bool read_way_back(const struct sip_msg *msg, struct way_back *back)
{
    struct str text = msg->via.branch;
    struct code code;
    struct sip_via next;

    zero_bytes(back, sizeof(*back));
    if (unlikely(text.len != BRANCH_TEXT_SIZE) || unlikely(!str_starts(text, STR(SIP_COOKIE))) ||
        unlikely(!code_read((struct str){text.p + STR(SIP_COOKIE).len, BASE64_SIZE(BRANCH_SIZE)},
                            &code)))
        return false;
    uint64_t head = back->head = load_le64(code.data);
    back->tail = low_bits(load_le64(code.data + 8), 8UL * (FIELDS_SIZE - 8));
    back->code = load_le64(code.data + FIELDS_SIZE);
    if (unlikely(head & NO_INVITE && msg->method == SIP_INVITE))
        return false;
    return unlikely(head & ORIGINATED) ||
           (likely(sip_read_second_via(msg, &next)) &&
            likely(sip_via_stamped_flow(&next, head >> TRANSPORT_SHIFT & 3, &back->flow)));
}

ALWAYS_INLINE void add_check(struct branch_family *family, bool v4, struct hash_key key,
                             struct way_back *back)
{
    struct coded *coded = &family->coded;
    size_t at = coded->count++;
    uint64_t words[4];

    lay_out(words, back->head, back->tail, &back->flow);
    family->backs[at] = back;
    coded->k0[at] = key.k0;
    coded->k1[at] = key.k1;
    coded->words[0][at] = words[0];
    coded->words[1][at] = words[1];
    coded->words[2][at] = v4 ? (uint32_t)words[2] | 20ULL << 56 : words[2];
    if (!v4) {
        coded->words[3][at] = words[3];
        coded->words[4][at] = 32ULL << 56;
    }
}

INLINED void branch_check(struct branch_checks *checks, const struct keys *keys, struct job *job)
{
    if (unlikely(!read_way_back(&job->msg, &job->back)))
        return;
    if (likely(ip_is_v4(&job->back.flow.remote)))
        add_check(&checks->v4, true, key_of(keys, job), &job->back);
    else
        add_check(&checks->v6, false, key_of(keys, job), &job->back);
}

static __rte_noinline void finish_family(struct branch_family *family, size_t words)
{
    hash_code_many(&family->coded, words);
    for (size_t i = 0; i < family->coded.count; i++)
        family->backs[i]->verified = family->backs[i]->code == family->coded.codes[i];
}

void branch_checks_finish(struct branch_checks *checks)
{
    finish_family(&checks->v4, 3);
    finish_family(&checks->v6, 5);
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
