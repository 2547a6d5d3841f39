/* A poll-mode worker. It neither allocates, locks nor logs. */
#pragma once

#include "dataplane/api/capture.h"
#include "dataplane/api/pipe.h"
#include "dataplane/api/refusals.h"
#include "dataplane/net/kernel_class.h"
#include "dataplane/net/output.h"
#include "dataplane/net/reassembly.h"
#include "dataplane/proxy/proxy.h"
#include "dataplane/tables/bucket.h"
#include "dataplane/worker/challenger.h"
#include "dataplane/worker/slow_path.h"

/* What the workers have in common. */
struct worker_shared {
    const struct api_setup *setup;
    const char *run_dir; /* NULL on in-memory ports, to keep the journals in memory too */
    struct journals journals;
    struct kept_invites *kept_invites;
    struct tables *tables;
    struct ports ports;
    struct worker *workers[API_MAX_WORKERS];
    struct rte_ring *to_kernel;
    _Atomic bool control_present;
    _Atomic bool stopping;
    int service_fd;             /* an eventfd */
    _Atomic bool service_woken; /* it has been written and not yet read */
    _Alignas(64) struct slow_path slow_path;
    _Alignas(64) struct challenger challenger;
};

/* A message from the wire. */
struct arrival {
    struct rte_mbuf *mbuf; /* the first fragment, if there were any */
    const struct port *port;
    uint8_t tags_len;
    bool fragmented;
    struct job job;
};

struct worker {
    struct worker_shared *shared;
    unsigned id;
    unsigned queue_count;
    struct {
        const struct port *port;
        uint16_t queue;
    } queues[API_MAX_INTERFACES * PORT_MAX_QUEUES];
    struct rte_ring *inboxes[API_MAX_WORKERS]; /* one from each other worker */
    int wake_fd;
    ticks_t tick;
    struct bucket kernel_frames[KERNEL_CLASS_COUNT];
    ticks_t next_log;
    struct bucket traces;
    uint64_t last_receipt; /* that a report has had */
    unsigned for_kernel;   /* frames, of those that this turn has received */
    bool had_datagrams;    /* since it last slept */
    bool capturing;
    uint32_t captures_lost[API_MAX_CAPTURES];
    struct output output;
    struct reassembly reassembly;
    struct action action;
    struct arrival burst[BURST];
    struct proxy proxy;
    char datagram[MAX_DATAGRAM + PADDING];
    char trace[MAX_DATAGRAM];
    struct api_filters filters;
    struct refusals refusals;
    _Alignas(64) _Atomic bool sleeping;
    struct pipe from_control, to_control;
};

/*
 * Opens the ports and makes the tables and the workers, or writes why not. `shared` has only its
 * `run_dir` so far, and `setup` must outlive it.
 */
bool workers_create(struct worker_shared *shared, const struct api_setup *setup,
                    struct writer *error);
void workers_destroy(struct worker_shared *shared);
/* One turn of the loop. Returns how much there was to do. */
unsigned worker_poll(struct worker *worker, ticks_t now);
/* The loop, until `stopping`. */
void worker_run(struct worker *worker);
void worker_wake(struct worker *worker);
/* The worker that must be given a message that control submits. */
struct worker *worker_for(const struct worker_shared *shared, struct str message);
