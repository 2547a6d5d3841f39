/* Our Via branch and our To tag: keyed, so that they are recognised with no state kept. */
#pragma once

#include "dataplane/proxy/job.h"

#define BRANCH_TARGET_MASK ((1ULL << 48) - 1)
#define BRANCH_TEXT_SIZE 35
#define OWN_TAG_SIZE 12

struct branch {
    bool kept;         /* control has a transaction for it */
    bool originated;   /* by us: no Via is under ours */
    bool by_contact;   /* it goes to a trusted side's Contact, which the answer may change */
    bool registers;    /* `target` is as registration_describe() makes it */
    bool is_plain;     /* once verified: none of those */
    uint8_t transport; /* that the request came over */
    uint16_t local;    /* the id of the address that it came to */
    uint32_t attempt;
    uint64_t target;
};

void ids_read(struct ids *ids, const struct keys *keys, const struct sip_msg *msg);
/* The same for a burst, but for what is not SIP. */
void ids_read_many(struct job *const *jobs, unsigned count, const struct keys *keys);
/* Equal for a request, its retransmissions, its CANCEL and the ACK to its failure. */
uint64_t transaction_key(const struct keys *keys, const struct job *job);

/* Always of one length. `back` is where responses go: only its address and port count. */
void branch_put(struct writer *out, const struct keys *keys, const struct branch *branch,
                const struct job *job, const struct sip_flow *back);
/* Reads the top Via of a response, and the way back from the next. False unless they verify. */
bool branch_verify(const struct keys *keys, const struct job *job, struct branch *branch,
                   struct sip_flow *back);

/* The same for a request and for the ACK to our reply. */
struct str own_tag(const struct keys *keys, const struct job *job, char tag[OWN_TAG_SIZE]);
bool has_own_tag(const struct keys *keys, const struct job *job);
