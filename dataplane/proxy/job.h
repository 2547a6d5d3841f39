/* One message on its way through the proxy, and what is decided for it. */
#pragma once

#include "dataplane/net/path.h"
#include "dataplane/proxy/token.h"
#include "dataplane/sip/fields.h"

/* Keyed digests of what identifies a message. */
struct ids {
    uint64_t call_id;
    uint64_t from, to; /* each tag, within the Call-ID; `to` is 0 without one */
    uint32_t attempt;  /* the sender's branch and the CSeq */
};

enum target_kind {
    TARGET_HOP,  /* `flow`, or wherever `next` leads */
    TARGET_USER, /* the bindings of `user` */
    TARGET_NODE,
    TARGET_REGISTRAR,
};

/* A pair of ours, each perhaps repeated, and the phone's outbound proxy. */
#define MOST_OWN_ROUTE_LINES 12

/* The Route values that leave the message. */
struct route_edits {
    unsigned pops;
    struct {
        struct sip_field field;
        struct str rest; /* what stays on that line */
    } popped[MOST_OWN_ROUTE_LINES];
    struct str cut_last;    /* the last value, which a strict router took from the Request-URI */
    struct str pushed_last; /* the Request-URI, when the next hop is a strict router */
};

/* What a peer is to this node, by its interface and its address. */
struct trust {
    uint16_t trunk; /* that it speaks as */
    bool trusted;
    bool impostor; /* it has a trunk's address, on an interface that does not lead there */
};

/* It has a say in where a dialog goes, as a phone has not. */
static inline bool is_server(struct trust trust)
{
    return trust.trusted || trust.trunk;
}

/* What is known of an earlier message of the same transaction. */
enum pin_state {
    PIN_UNASKED,
    PIN_NONE,
    PIN_SENT, /* to `flow` */
    PIN_KEPT,
};

struct target {
    uint8_t kind;
    bool has_flow;       /* `flow` is known, and `next` need not be resolved */
    bool in_dialog;      /* a token of ours proved it */
    bool to_caller;      /* if so, the direction */
    bool is_phone;       /* `flow` is one that the target itself opened */
    uint8_t fetches;     /* each api_accept that is known of it, as a bit */
    bool for_css;        /* it was routed to this node's CSS URI */
    bool from_css;       /* it is on its way back from the outside CSS */
    bool hides_vias;     /* so as to fit; control puts them back in the responses */
    bool is_public;      /* its route leads to the public network */
    bool by_request_uri; /* no Route had a say */
    bool watched;        /* `server` is not probed */
    uint8_t pin;
    uint8_t route_fault; /* an api_cause, if its Route is why it is forbidden */
    uint16_t server;     /* its number, if it is a pool's */
    uint16_t trunk;      /* whose limits and tunnel hold */
    struct trust trust;
    uint64_t pin_request;               /* as in a pin, unless PIN_UNASKED */
    const struct api_number_edit *edit; /* for the Request-URI, or NULL */
    uint32_t max_size;                  /* its own limit */
    uint32_t binding;                   /* its id, or 0 */
    uint16_t device;                    /* of that binding */
    const struct sip_uri *uri;          /* the Request-URI that the sender meant */
    uint64_t user;                      /* digest_user(), or 0 */
    uint64_t identity;                  /* what a 413 is learned for; 48 bits */
    const struct route *route;
    const struct sip_uri *next;
    struct str request_uri; /* as it leaves */
    struct str path;        /* a binding's Path, to be pushed as Route */
    struct route_edits edits;
    struct sip_flow flow;
    /* Only `in_dialog`: the token for the far side, and the text of that for the sender's. */
    struct token token;
    struct str sender_token;
    struct sip_uri parsed[2]; /* room for `next`, and for a Request-URI from a Route value */
};

enum trace_wish {
    TRACE_NONE,
    TRACE_ASKED,
    TRACE_DENIED, /* from an untrusted interface: the tag is removed */
};

/* Of a response: our branch in its top Via, and the way back by the next. */
struct way_back {
    uint64_t head, tail; /* the branch's fields, or zeros; see branch_of() */
    uint64_t code;
    struct sip_flow flow;
    bool verified;
};

struct job {
    struct sip_msg msg;
    struct sip_flow source;
    struct trust trust;              /* of the source */
    const struct api_submit *submit; /* all zeros for a message from the wire; see submit_of() */
    enum verdict verdict;            /* if the first stage has already found one */
    uint8_t trace;
    struct ids ids;
    uint64_t sender; /* digest_user() of the From of a request that is record-routed, or 0 */
    bool sender_is_served;
    /* Looked up for the whole burst at once. `call` may have gone stale since. */
    const struct table_record *user, *sender_record;
    struct call *call;
    struct way_back back;
    struct target target;
};

enum action_kind {
    ACTION_DROP,
    ACTION_SEND,   /* `payload` to `flow` */
    ACTION_REPLY,  /* the same, but it is our answer */
    ACTION_DIVERT, /* the message as it came, to control */
};

struct action {
    uint8_t kind;
    uint8_t remedy;
    uint8_t move_count;
    uint16_t status;
    uint32_t flags; /* api_flag */
    enum verdict verdict;
    struct sip_flow flow;
    const struct path *path;
    uint32_t mtu; /* to fragment at; 0 for the path's */
    struct sip_measure measure;
    const struct api_bindings *forks;
    uint64_t call; /* these two only for a branch, and as in api_report */
    uint32_t far_end;
    struct api_registration registration;
    struct api_why why; /* only of a refusal, and of a dry run */
    struct sip_splice payload;
    struct api_move moves[2];
};

/* The vector builds see only messages from the wire, and so shed every test for the others. */
static inline const struct api_submit *submit_of(const struct job *job)
{
#ifdef ONLY_FROM_THE_WIRE
    static const struct api_submit nothing;

    (void)job;
    return &nothing;
#else
    return job->submit;
#endif
}

static inline bool job_has(const struct job *job, enum api_flag flag)
{
    return submit_of(job)->flags & flag;
}

/* Such a message has always been submitted, with its flow. */
static inline bool came_on_stream(const struct job *job)
{
    return submit_of(job)->flow.transport != SIP_UDP;
}

static inline const struct api_bindings *bindings_in(const struct table_record *record)
{
    return record ? (const struct api_bindings *)record->data : NULL;
}

static inline bool is_record_routed(const struct sip_msg *msg)
{
    return msg->method == SIP_INVITE || msg->method == SIP_SUBSCRIBE || msg->method == SIP_NOTIFY ||
           msg->method == SIP_REFER;
}
