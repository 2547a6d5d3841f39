/*
 * What the two processes say to each other, over a Unix stream socket in the run directory.
 * A record is an api_header, a structure, perhaps some text, and padding to 8 bytes.
 */
#pragma once

#include "dataplane/api/clock.h"
#include "dataplane/api/pools.h"
#include "dataplane/api/ports.h"
#include "dataplane/api/verdict.h"
#include "dataplane/api/why.h"
#include "dataplane/sip/departure.h"

/* Raise it with any change to this folder. api_header and api_hello never change. */
#define API_VERSION 13
#define API_SOCKET "dataplane.sock"
#define API_MAX_RECORD (256U << 20)
#define API_MAX_TARGETS 16

enum api_type {
    API_HELLO = 1, /* api_hello, from the dataplane, first */

    /* From control. */
    API_SETUP,      /* api_setup, to a dataplane that has none */
    API_POLICY,     /* api_policy */
    API_NETWORK,    /* api_network */
    API_NEIGHBOUR,  /* api_neighbour */
    API_BINDINGS,   /* api_bindings */
    API_NAME,       /* api_name and api_member records */
    API_SYNCED,     /* all is told: forget what was not told on this connection, and serve */
    API_SUBMIT,     /* api_submit and a message */
    API_GET_STATS,  /* api_query */
    API_GET_CALLS,  /* api_query */
    API_HOLD,       /* api_hold and a Call-ID */
    API_CAPTURE,    /* api_filters */
    API_CALL,       /* api_saved_call and its state. The journals are of these too */
    API_INTAKE,     /* api_intake */
    API_SAVE_CALLS, /* api_query: journal some of them again, and answer with an empty API_CALLS */
    API_FORGET_CALLS, /* likewise, but free them, and journal nothing */
    API_MOVE,         /* api_move */
    API_TRUNKS,       /* api_trunks */
    API_HEALTH,       /* api_server, in either direction */
    API_RESET_PORT,   /* api_query and the name of a PCI device. The answer is API_STATS */
    API_NEED,         /* api_need: to the dataplane with only its `call`, to have it told again */
    API_GET_REFUSALS, /* api_query. The answer is API_CALLS, with api_refusal records */

    /* From the dataplane. */
    API_FAILED,     /* why it cannot start, as text */
    API_READY,      /* the ports and the TAP interfaces exist */
    API_SERVING,    /* in answer to API_SYNCED */
    API_DIVERT,     /* api_report and a message as it was received */
    API_OUTCOME,    /* api_report and the result of an API_OP_BRANCH */
    API_STREAM,     /* api_report and a message to send over TCP or TLS */
    API_STATS,      /* api_stats and its ports */
    API_CALLS,      /* api_query, then api_call records, each with its Call-ID */
    API_HELD,       /* api_held */
    API_CAPTURED,   /* api_captured and two messages */
    API_CHALLENGED, /* api_attempt and a URI: a worker has answered a REGISTER with 401 */
    API_RECEIPT,    /* the `receipt` of a submission that has led to no report */

    /* From the service thread to a worker only. */
    API_KEEP_ALIVE, /* sip_flow records */

    /* From a worker to the service thread only. */
    API_LOG, /* text */
};

/* These go through each worker in turn, a page at a time. */
static inline bool api_is_paged(enum api_type type)
{
    return type == API_GET_CALLS || type == API_SAVE_CALLS || type == API_FORGET_CALLS ||
           type == API_GET_REFUSALS;
}

struct api_header {
    uint32_t size; /* of what follows, without the padding */
    uint32_t type;
};

static inline size_t api_padded(size_t size)
{
    return (size + 7) & ~(size_t)7;
}

struct api_hello {
    uint32_t version;
    uint32_t pid;
    uint64_t setup; /* api_setup_digest() of what it runs, or 0 */
};

uint64_t api_setup_digest(const struct api_setup *setup);

enum api_op {
    /* Treat the message as one that has just come from `flow`. */
    API_OP_ARRIVAL,
    /* Likewise route, measure and admit a request, but hand the result back as API_OUTCOME. */
    API_OP_BRANCH,
    /*
     * Send a response that answers a transaction of ours on to `flow`, by the size rule. With a
     * cookie, one that is too large comes back in an outcome, as API_NOT_SENT.
     */
    API_OP_RESPOND,
    /* Send the 170 for the request, which has `attempt` bytes, and the response that follows it. */
    API_OP_TRACE,
    /* Send the bytes to `flow` as they are. With a cookie, an outcome tells if they cannot go. */
    API_OP_SEND,
    /* Send OPTIONS for this URI to `flow`. Its Call-ID starts with the cookie, in decimal. */
    API_OP_PROBE,
};

enum api_flag {
    API_AUTHENTICATED = 1 << 0, /* the sender has proved who it is */
    API_STATELESS = 1 << 1,     /* no transaction wants this message */
    API_ORIGINATE = 1 << 2,     /* we are the sender now: drop the request's one Via */
    API_MINIMAL = 1 << 3,       /* the limit further on is unknown: move all that can be moved */
    API_OWN = 1 << 4,           /* the response is ours: it has no Via of ours, and always goes */
    API_MAY_FRAGMENT = 1 << 5,
    API_PACED = 1 << 6,         /* the request must wait its turn at the next hop */
    API_VIA_CSS = 1 << 7,       /* go by way of the outside CSS */
    API_MUST_INDIRECT = 1 << 8, /* the target has asked for indirection */
    API_RESOLVED = 1 << 9,      /* DNS has just been asked, and must not be again */
    API_BY_FLOW = 1 << 10,      /* the next hop is known by its flow, not by a name */
    API_AS_CSS = 1 << 11,       /* another node has sent it here to be indirected */
    API_MANAGEMENT = 1 << 12,   /* of the dialect: it leaves only by a trusted interface */
    API_TRACED = 1 << 13,       /* the request asks for a 170, and may have one */
    API_AGAIN = 1 << 14,        /* it has arrived before, and been diverted */
    API_BEHIND_NAT = 1 << 15,   /* the request's Via is as sip_via_detect_nat() marks it */
    API_TO_PHONE = 1 << 16,     /* a closed connection is opened again only to `listen_port` */
    API_IN_DIALOG = 1 << 17,    /* the request's From need not name its sender */
    API_UNDELIVERED = 1 << 18,  /* the response stands for a 503 */
    API_TRUSTED = 1 << 19,      /* its sender is */
    API_WATCHED = 1 << 20,      /* the next hop is a pool's, and is not probed */
    API_HAS_SPARE = 1 << 21,    /* its pool has another server that could be tried */
    API_WILDCARD = 1 << 22,     /* its certificate may have a wildcard */
    API_ASSERTED = 1 << 23,     /* the first P-Asserted-Identity is ours */
    API_RELAYED = 1 << 24,     /* the request goes from a stream to a stream, with no transaction */
    API_KEPT = 1 << 25,        /* the response is a transaction's, whatever its branch says */
    API_FROM_SERVER = 1 << 26, /* its sender is trusted, or a trunk */
    API_ONE_OF_SEVERAL = 1 << 27, /* a stream's request: its next hop's pool has others */
    API_OF_DIALOG = 1 << 28,      /* the request has a token of ours */
    API_NOT_SENT = 1 << 29,
    API_AWAITED = 1 << 30, /* a stream's response that takes its request a step further */
};

/* What control has found of a sender, which stays with the request. */
#define API_PROOFS (API_AUTHENTICATED | API_ASSERTED)
#define API_TRIED(remedy) (1U << (remedy))

#define API_MAX_FAILOVERS 15

/* A registered device, whichever registration of it is current. Deliveries store it. */
struct api_device {
    uint64_t user; /* as in a token; 0 for no device */
    uint32_t name; /* as in api_bindings */
    uint16_t number;
};

struct api_submit {
    uint64_t cookie; /* comes back in the outcome */
    struct sip_flow flow;
    uint8_t op;
    uint8_t tried; /* remedies to pass over */
    bool dry_run;  /* API_OP_BRANCH: only tell the outcome. Nothing is reserved, noted or counted */
    uint32_t flags;
    uint32_t binding;      /* the one target to use; 0 where the request has none to choose from */
    uint32_t attempt;      /* API_OP_RESPOND: from the request's report */
    uint32_t mtu;          /* API_OP_SEND: from the branch's outcome */
    struct sdp_rate offer; /* if present, it stands for a body that was moved away */
    union {
        /* API_OP_BRANCH: the servers that have failed it, from the outcomes. 0 ends the list. */
        uint16_t failed[API_MAX_FAILOVERS];
        struct sip_departure departure; /* API_OP_TRACE */
    };
    struct api_device device; /* in place of `binding` */
    uint32_t excess;          /* API_VIA_CSS: the bytes that the CSS must save; 0 if unknown */
    /*
     * If not 0, nobody would send this message again. What comes of it is not policed, and has this
     * number: a report, or else an API_RECEIPT.
     */
    uint64_t receipt;
};

/* What is diverted is policed by these, so that a flood of one starves none of the others. */
enum api_class {
    API_CLASS_NONE,        /* control has asked for it */
    API_CLASS_ESTABLISHED, /* a response, or a request in a dialog of ours */
    API_CLASS_CANCEL,      /* a CANCEL, its response, or the ACK of a kept INVITE */
    API_CLASS_CHALLENGE,   /* a REGISTER without credentials, or API_CHALLENGED */
    API_CLASS_REGISTER,    /* one with them, which finishes work that was begun */
    API_CLASS_AUTHENTICATE,
    API_CLASS_OVERSIZED,
    API_CLASS_TRANSACTION,
    API_CLASS_RESOLVE,
    API_CLASS_MANAGE,
    API_CLASS_REPLY, /* a worker's own, to be sent on a stream */
    API_CLASS_COUNT,
};

struct api_intake {
    uint32_t read[API_CLASS_COUNT]; /* the bytes of its records since it was last sent */
    uint32_t full;                  /* a bit for each class that control has enough of for now */
};

enum api_accept {
    API_ACCEPT_UNSTATED,
    API_ACCEPT_EXTERNAL_BODY,
    API_ACCEPT_OTHERS,
};

/* What a REGISTER said that another registrar has now answered with 2xx. */
struct api_registration {
    uint32_t instance; /* a digest of its +sip.instance and reg-id; 0 for none */
    uint16_t contact;  /* which Contact of the response is its own, from 1; 0 for none */
    uint8_t accept;
};

/* What a worker knows of a message that it hands to control. */
struct api_report {
    uint64_t cookie;
    uint64_t receipt;
    /* Of a request: equal for its retransmissions, its CANCEL and its ACK. */
    uint64_t transaction;
    /* Of a branch that must wait for a path: its call and its route's far end, as in api_need. */
    uint64_t call;
    uint32_t far_end;
    struct sip_flow source;
    struct sip_flow next_hop;
    uint16_t verdict;
    uint16_t status; /* of an outcome: not 0 if the text is our reply, not a request to send */
    uint32_t flags;
    uint8_t remedy; /* the one that was chosen */
    uint8_t class;
    /* Beside the next hop's own, the interface on which its connection may have come in. */
    uint8_t other_interface;
    uint16_t server; /* stands for the next hop in `failed`, if that is a pool's */
    uint32_t attempt;
    uint32_t mtu; /* to fragment at; 0 for the path's */
    struct sip_measure measure;
    char tag[16];       /* the To tag of replies of our own */
    uint32_t safe_size; /* of API_RELAYED: no response of up to this size is too large */
    uint32_t binding;   /* the id of the one that was chosen, or 0 */
    /* The bindings that a request forks to. */
    uint32_t target_count;
    uint32_t targets[API_MAX_TARGETS];
    /* The next hop's URI: what DNS is asked, and what a certificate must name. */
    struct api_name name;
    union {
        /* To make true if the message is a 2xx, or gets one. Those not in use have no key. */
        struct api_move moves[2];
        struct api_why why; /* of an outcome that has a status, or that is a dry run's */
    };
    bool dry_run;
    struct api_registration registration;
    bool from_css;            /* the request is on its way back from the outside CSS */
    struct api_device device; /* of `binding` */
};

/* The class whose window it counts against. Control keeps what has a receipt within its own. */
static inline enum api_class api_policed_as(const struct api_report *report)
{
    return report->receipt ? API_CLASS_NONE : report->class;
}

struct api_query {
    uint64_t cookie;
    /* Where a listing goes on. It starts at zeros, and is over when `done`. */
    uint32_t worker;
    uint32_t position;
    bool done;
};

struct api_tunnel_state {
    uint32_t temporary, confirmed, overdraft;
};

/* Messages by their size, in tenths of their limit. The last is for those over it. */
#define API_SIZE_BUCKETS 11

struct api_stats {
    struct api_query query;
    uint64_t verdicts[VERDICT_COUNT];
    uint64_t sizes[API_SIZE_BUCKETS];
    uint64_t size_sum;          /* in thousandths of each one's limit */
    uint64_t scanned_generally; /* datagrams that no recogniser took */
    uint32_t policy;            /* the serial of the one in force */
    uint32_t users;             /* that have a binding */
    uint32_t calls;
    uint32_t buffers_in_use; /* those that the ports hold to receive into count too */
    uint32_t isa;
    uint32_t port_count, tunnel_count;
    _Alignas(8) struct api_tunnel_state tunnels[];
};

static inline const struct api_port *api_ports(const struct api_stats *stats)
{
    return (const struct api_port *)((const char *)(stats + 1) +
                                     api_padded(stats->tunnel_count * sizeof(stats->tunnels[0])));
}

#define API_AGE_UNKNOWN UINT32_MAX

/* One call's share of one tunnel. The next starts at api_padded() of this and its Call-ID. */
struct api_call {
    struct api_tunnel_state share;
    uint32_t age; /* in seconds; API_AGE_UNKNOWN if an earlier release stored the call */
    uint16_t tunnel;
    uint16_t call_id_len;
    bool confirmed;
};

/* A confirmed call. Only the dataplane can read the state that follows. */
struct api_saved_call {
    uint64_t key;
    ticks_t until;     /* 0 if it has ended */
    uint32_t is_first; /* nothing has been journalled of it before */
};

enum api_call_state {
    API_CALL_UNKNOWN, /* to this dataplane */
    API_CALL_ENDED,
    API_CALL_RINGING,
    API_CALL_UP,
};

/* What a call needs of its path. It is told at each change, unless control is away or behind. */
struct api_need {
    uint64_t call;      /* its key */
    uint32_t rate;      /* with what its pending offers ask */
    uint32_t confirmed; /* without */
    uint32_t far_end;   /* if not 0, it is to have a path to this one, and its Call-ID follows */
    uint32_t state;
    uint32_t attempt, status; /* if `status` is not 0: this INVITE has had that final response */
};

/* A management node's reservation: one for each Call-ID and tunnel, among the workers' own. */
enum api_hold_op {
    API_HOLD_RESERVE, /* at least `rate`, temporarily. What is confirmed counts toward it */
    API_HOLD_CONFIRM, /* exactly `rate`, in place of all that it had */
    API_HOLD_ABANDON, /* free what is temporary */
    API_HOLD_RELEASE, /* free it all */
};

struct api_hold {
    struct api_query query;
    char tunnel[API_NAME_SIZE];
    uint32_t rate;
    uint32_t seconds; /* after which it frees itself */
    uint16_t slot;    /* the service thread fills it in */
    uint8_t op;
};

struct api_held {
    struct api_query query;
    uint32_t verdict; /* why it was refused, or none */
};
