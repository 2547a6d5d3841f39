/* Reads Ethernet, VLAN, IP and UDP headers, and tells SIP from the kernel's traffic. */
#pragma once

#include "dataplane/api/verdict.h"
#include "dataplane/net/port.h"
#include "dataplane/tables/network.h"

#define UDP_HEADER 8

struct frame {
    struct sip_flow source;
    /* What follows the IP headers; then, once UDP is read, what follows that. */
    struct str payload;
    uint16_t sip_port; /* of its interface */
    uint8_t tags_len;
    bool padded; /* the payload is */
    /* Of a fragment. */
    bool more_fragments;
    uint16_t fragment_offset;
    uint32_t fragment_id;
};

/*
 * Reads up to the end of the IP headers. Returns VERDICT_NONE for a whole UDP datagram to this
 * node, VERDICT_FRAGMENT_HELD for a piece of one, VERDICT_TO_KERNEL, or why it is dropped.
 */
enum verdict frame_read_ip(struct frame *frame, const struct rte_mbuf *mbuf,
                           const struct ports *ports, const struct port *port,
                           const struct network *network);
/* Returns VERDICT_NONE if it is for the SIP port. With `vouched` its checksum is not looked at. */
enum verdict frame_read_udp(struct frame *frame, bool vouched);
/* Makes the TCP or UDP checksum that a sender on the same host has left to its virtual port. */
void frame_finish_checksum(struct rte_mbuf *mbuf);

static inline bool is_vlan(uint16_t type)
{
    return RARELY(type != RTE_ETHER_TYPE_IPV4) &&
           (type == RTE_ETHER_TYPE_VLAN || type == RTE_ETHER_TYPE_QINQ ||
            type == RTE_ETHER_TYPE_QINQ1);
}

/* Some NICs call a sum good that they never looked at, in a packet whose type they did not know. */
static inline bool ip_sum_is_vouched_for(const struct rte_mbuf *mbuf)
{
    return (mbuf->ol_flags & RTE_MBUF_F_RX_IP_CKSUM_MASK) == RTE_MBUF_F_RX_IP_CKSUM_GOOD &&
           RTE_ETH_IS_IPV4_HDR(mbuf->packet_type);
}

/* "None" is a virtual port's word that the data is sound though the sum was never made. */
static inline bool udp_sum_is_vouched_for(const struct rte_mbuf *mbuf)
{
    uint64_t offload = mbuf->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;

    return offload == RTE_MBUF_F_RX_L4_CKSUM_NONE ||
           (offload == RTE_MBUF_F_RX_L4_CKSUM_GOOD &&
            (mbuf->packet_type & RTE_PTYPE_L4_MASK) == RTE_PTYPE_L4_UDP);
}

static inline uint16_t read_be16(const void *p)
{
    rte_be16_t word;
    memcpy(&word, p, sizeof(word));
    return rte_be_to_cpu_16(word);
}

static inline uint32_t read_be32(const void *p)
{
    return (uint32_t)read_be16(p) << 16 | read_be16((const char *)p + 2);
}

static inline void write_be16(void *p, uint16_t value)
{
    rte_be16_t word = rte_cpu_to_be_16(value);
    memcpy(p, &word, sizeof(word));
}

static inline void write_be32(void *p, uint32_t value)
{
    rte_be32_t word = rte_cpu_to_be_32(value);
    memcpy(p, &word, sizeof(word));
}
