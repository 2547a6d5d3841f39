/* What a frame for the kernel is, so that a flood of one kind starves none of the others. */
#pragma once

#include "dataplane/net/frame.h"

/* The earlier, the more of the kernel's queue it may take. */
enum kernel_class {
    KERNEL_LINK,      /* ARP, neighbour discovery, multicast membership, VRRP and OSPF */
    KERNEL_CONNECTED, /* TCP, but for a SYN */
    KERNEL_OPENING,
    KERNEL_ICMP,
    KERNEL_OTHER,
    KERNEL_CLASS_COUNT,
};

struct kernel_frame {
    enum kernel_class class;
    bool is_sip;           /* TCP to a SIP port */
    struct ip_addr source; /* of that */
};

/* `packet` starts at the Ethernet type. */
struct kernel_frame kernel_frame_read(struct str packet, const struct api_interface *interface);
