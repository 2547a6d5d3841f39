#include "dataplane/net/stun.h"

#include "dataplane/net/frame.h"

#define HEADER 20
#define COOKIE 0x2112a442
#define BINDING_REQUEST 0x0001
#define BINDING_SUCCESS 0x0101
#define MAPPED_ADDRESS 0x0001
#define XOR_MAPPED_ADDRESS 0x0020

bool stun_answer(struct str datagram, const struct sip_flow *source, struct writer *out)
{
    const char *request = datagram.p;
    uint8_t response[HEADER + 8 + 16];

    if (datagram.len < HEADER || read_be16(request) != BINDING_REQUEST ||
        read_be16(request + 2) != datagram.len - HEADER)
        return false;

    /* A client of RFC 3489 sends no cookie, and reads its address in the clear. */
    bool masked = read_be32(request + 4) == COOKIE;
    size_t size = ip_wire_size(&source->remote);
    write_be16(response, BINDING_SUCCESS);
    write_be16(response + 2, (uint16_t)(8 + size));
    memcpy(response + 4, request + 4, 16);
    write_be16(response + 20, masked ? XOR_MAPPED_ADDRESS : MAPPED_ADDRESS);
    write_be16(response + 22, (uint16_t)(4 + size));
    write_be16(response + 24, size == 4 ? 1 : 2);
    write_be16(response + 26, source->port ^ (masked ? COOKIE >> 16 : 0));
    for (size_t i = 0; i < size; i++)
        response[28 + i] = ip_wire(&source->remote)[i] ^ (masked ? response[4 + i] : 0);
    put(out, (struct str){(const char *)response, 28 + size});
    return true;
}
