/* The numbers of the Homer Encapsulation Protocol, version 3. */
#pragma once

#define CHUNK_HEADER 6
/* HEP's own numbers, whatever the system's are. */
#define FAMILY_IPV4 2
#define FAMILY_IPV6 10
#define PAYLOAD_SIP 1

enum chunk {
    CHUNK_FAMILY = 1,
    CHUNK_PROTOCOL,
    CHUNK_SOURCE_IPV4,
    CHUNK_DESTINATION_IPV4,
    CHUNK_SOURCE_IPV6,
    CHUNK_DESTINATION_IPV6,
    CHUNK_SOURCE_PORT,
    CHUNK_DESTINATION_PORT,
    CHUNK_SECONDS,
    CHUNK_MICROSECONDS,
    CHUNK_PAYLOAD_TYPE,
    CHUNK_AGENT,
    CHUNK_PAYLOAD = 15,
    CHUNK_COMPRESSED_PAYLOAD,
};
