/* Our Via branch and our To tag: keyed, so that they are recognised with no state kept. */
#pragma once

#include "dataplane/proxy/ids.h"
#include "dataplane/proxy/job.h"
#include "dataplane/sip/vector/lanes.h"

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

/* Always of one length. `back` is where responses go: only its address and port count. */
void branch_put(struct writer *out, const struct keys *keys, const struct branch *branch,
                const struct job *job, const struct sip_flow *back);

/* The responses of a burst whose branches wait to be verified, by the family of the way back. */
struct branch_checks {
    struct branch_family {
        struct coded coded;
        struct way_back *backs[CODED_MOST];
    } v4, v6;
};

static inline void branch_checks_begin(struct branch_checks *checks)
{
    checks->v4.coded.count = checks->v6.coded.count = 0;
}

/* Reads the `back` of a response. Its `verified` is known after branch_checks_finish(). */
void branch_check(struct branch_checks *checks, const struct keys *keys, struct job *job);
void branch_checks_finish(struct branch_checks *checks);
struct branch branch_of(const struct way_back *back);

/* The same for a request and for the ACK to our reply. */
struct str own_tag(const struct keys *keys, const struct job *job, char tag[OWN_TAG_SIZE]);
bool has_own_tag(const struct keys *keys, const struct job *job);
