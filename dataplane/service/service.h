/*
 * The dataplane's main thread. It does all that may block or allocate: it talks to control,
 * writes the tables, and moves frames to and from the kernel.
 */
#pragma once

#include <event2/event.h>
#include <pthread.h>

#include "dataplane/net/multicast.h"
#include "dataplane/net/tap.h"
#include "dataplane/worker/worker.h"

struct service {
    struct event_base *base;
    struct api_setup setup;
    bool has_setup, eal_started, ready;
    struct worker_shared shared;
    unsigned threads_started;
    pthread_t threads[API_MAX_WORKERS];
    struct event *woken, *tick;
    void (*drain_workers)(struct service *service); /* when they have something for control */
    server_news_fn *tell_news;                      /* to control; it takes the service */
    struct counters counters;
    int exit_status;
    bool is_behind; /* this turn of the loop has left work for the next */

    /* kernel.c */
    struct kernel_side {
        struct service *service;
        struct tap tap;
        struct event *readable;
    } kernel[API_MAX_INTERFACES];
    unsigned icmp_budget;

    /* port_watch.c and port_reset.c */
    struct port_watch {
        bool has_had_link;
        bool has_carrier; /* its TAPs have */
        bool is_known;    /* its link has been read, and logged */
        uint8_t in_use;   /* a bit for each member of a bond that carries its traffic */
        ticks_t next_reset;
        uint64_t tx_full; /* this thread's frames */
        struct multicast_groups groups;
    } watches[API_MAX_INTERFACES];
    ticks_t next_count;

    /* keepalive.c */
    struct event *keepalive;
    unsigned keepalive_turn;
    struct keepalive_cursor {
        uint64_t period, round;
        uint32_t position;
        uint32_t empty_until; /* so that a long gap is searched only once a round */
    } keepalives[API_MAX_INTERFACES];

    /* link.c */
    struct bufferevent *link;
    struct api_reader reader;
    struct api_record stalled; /* read, and waiting for room in a worker's pipe */
    struct event *retry;
    uint32_t unread[API_CLASS_COUNT]; /* the bytes that were diverted on this connection */
};

/* Starts EAL, the ports, the tables and the TAPs, or writes why not. */
bool service_set_up(struct service *service, const struct api_setup *setup, struct writer *error);
/* The loop, until it is broken. */
void service_run(struct service *service);
/* Ends the process, for control to start another. */
void service_give_up(struct service *service);
/* Starts the workers, unless they run already. */
bool service_serve(struct service *service);
void service_tear_down(struct service *service);
