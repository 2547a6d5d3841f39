/* The state of a port, or of a member of a bond, as the dataplane reports it. */
#pragma once

#include "dataplane/api/settings.h"

#define API_NO_NUMA_NODE (-1)

/* Identifier, key, and meaning. All count frames. */
#define PORT_COUNTS(X)                                                               \
    X(RECEIVED, "received", "Frames that the port received")                         \
    X(SENT, "sent", "Frames that the port sent")                                     \
    X(MISSED, "missed", "Frames that were lost since a receive queue was full")      \
    X(NO_BUFFER, "no_buffer", "Times that the driver had no buffer to receive into") \
    X(RX_ERRORS, "rx_errors", "Frames that arrived damaged, too long or too short")  \
    X(TX_ERRORS, "tx_errors", "Frames that the device took and failed to send")      \
    X(TX_FULL, "tx_full", "Frames that were lost since a transmit queue was full")   \
    X(LINK_DOWN, "link_down", "Frames that were not sent since the link was down")

enum port_count {
#define X(id, key, meaning) PORT_##id,
    PORT_COUNTS(X)
#undef X
    PORT_COUNT_KINDS
};

enum api_link {
    API_LINK_DOWN,
    API_LINK_UP,
    API_LINK_RESETTING,
};

struct api_port {
    uint64_t counts[PORT_COUNT_KINDS];
    char device[API_DEVICE_SIZE];
    char bond[API_NAME_SIZE]; /* of which it is a member; or empty */
    char driver[32];
    char offloads[96]; /* their names, with commas between */
    uint32_t speed;    /* Mbit/s; 0 if it is not known */
    uint32_t resets;
    int32_t numa_node;
    uint16_t rx_queues, tx_queues;
    uint8_t link;
    bool needed;    /* the node does not count as serving without its link */
    bool active;    /* of a member: it carries the bond's traffic */
    bool can_reset; /* by API_RESET_PORT */
};
