/* COPS messages (RFC 2748 §2): reads, writes and signs them. */
#pragma once

#include "control/base/text.h"

#define COPS_HEADER 8
#define COPS_LONGEST 65536
/* In the range that is left to enterprises. */
#define COPS_CLIENT_TYPE 0x8077

enum cops_op {
    COPS_REQUEST = 1,
    COPS_DECISION,
    COPS_REPORT,
    COPS_DELETE,
    COPS_SYNCHRONIZE,
    COPS_OPEN,
    COPS_ACCEPT,
    COPS_CLOSE,
    COPS_KEEP_ALIVE,
    COPS_SYNCHRONIZED,
};

enum cops_class {
    COPS_HANDLE = 1,
    COPS_CONTEXT,
    COPS_REASON = 5,
    COPS_DECISION_OBJECT,
    COPS_ERROR = 8,
    COPS_CLIENT_SI,
    COPS_KA_TIMER,
    COPS_PEP_ID,
    COPS_REPORT_TYPE,
    COPS_LAST_PDP = 14,
    COPS_INTEGRITY = 16,
    COPS_CLASSES
};

/* An Error object's content: the code above the sub-code. */
#define COPS_FAULT(code) ((uint32_t)(code) << 16)

enum {
    COPS_BAD_HANDLE = COPS_FAULT(1),
    COPS_BAD_FORMAT = COPS_FAULT(3),
    COPS_UNABLE = COPS_FAULT(4),
    COPS_NO_CLIENT_INFO = COPS_FAULT(5),
    COPS_UNSUPPORTED_CLIENT = COPS_FAULT(6),
    COPS_OBJECT_MISSING = COPS_FAULT(7),
    COPS_COMMUNICATION_FAILURE = COPS_FAULT(9),
    COPS_SHUTTING_DOWN = COPS_FAULT(11),
    COPS_UNKNOWN_OBJECT = COPS_FAULT(13),
    COPS_NOT_AUTHENTIC = COPS_FAULT(14),
    COPS_AUTHENTICATION_REQUIRED = COPS_FAULT(15),
};

struct cops_message {
    struct str bytes;
    uint8_t op;
    uint16_t client_type;
    struct str objects[COPS_CLASSES]; /* the content of the first of each class */
    uint32_t fault;                   /* the first thing wrong with them, or 0 */
};

/* The length that a header gives; 0 if no COPS message starts so. */
size_t cops_length(const uint8_t header[COPS_HEADER]);
/* `bytes` has that length. */
void cops_read(struct str bytes, struct cops_message *message);
/* The 32 bits at this index of an object's content, which has them. */
uint32_t cops_word(struct str content, size_t index);
/* Whether its Integrity object has the right digest for this key. */
bool cops_verify(const struct cops_message *message, const char *secret);

GString *cops_begin(enum cops_op op, uint16_t client_type, bool solicited);
void cops_add(GString *out, enum cops_class class, uint8_t type, struct str content);
void cops_add_word(GString *out, enum cops_class class, uint32_t word);
/* Sets the length. With a secret, it first adds the Integrity object. */
void cops_end(GString *out, const char *secret, uint32_t key_id, uint32_t sequence);
