#include "control/admission/cops/message.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#define VERSION 1
#define OBJECT_HEADER 4
/* HMAC-MD5-96 */
#define DIGEST_SIZE 12
#define INTEGRITY_SIZE (8 + DIGEST_SIZE)

/* For each class: its highest C-Type, and the least and the most that its content may have. */
static const struct {
    uint8_t types;
    uint16_t least, most;
} classes[COPS_CLASSES] = {
    [COPS_HANDLE] = {1, 1, 256},
    [COPS_CONTEXT] = {1, 4, 4},
    [3] = {2, 8, 20},
    [4] = {2, 8, 20},
    [COPS_REASON] = {1, 4, 4},
    [COPS_DECISION_OBJECT] = {5, 0, UINT16_MAX},
    [7] = {5, 0, UINT16_MAX},
    [COPS_ERROR] = {1, 4, 4},
    [COPS_CLIENT_SI] = {2, 0, UINT16_MAX},
    [COPS_KA_TIMER] = {1, 4, 4},
    [COPS_PEP_ID] = {1, 2, 256},
    [COPS_REPORT_TYPE] = {1, 4, 4},
    [13] = {2, 8, 20},
    [COPS_LAST_PDP] = {2, 8, 20},
    [15] = {1, 4, 4},
    [COPS_INTEGRITY] = {1, INTEGRITY_SIZE, INTEGRITY_SIZE},
};

uint32_t cops_word(struct str content, size_t index)
{
    uint32_t word;

    memcpy(&word, content.p + 4 * index, sizeof(word));
    return g_ntohl(word);
}

size_t cops_length(const uint8_t header[COPS_HEADER])
{
    size_t length = cops_word((struct str){(const char *)header, COPS_HEADER}, 1);
    return header[0] >> 4 == VERSION && length >= COPS_HEADER && length <= COPS_LONGEST &&
                   length % 4 == 0
               ? length
               : 0;
}

static size_t aligned(size_t size)
{
    return (size + 3) / 4 * 4;
}

static uint32_t take_object(struct cops_message *message, uint8_t class, uint8_t type,
                            struct str content)
{
    if (class >= COPS_CLASSES || !type || type > classes[class].types)
        return COPS_UNKNOWN_OBJECT | (uint32_t) class << 8 | type;
    if (content.len < classes[class].least || content.len > classes[class].most ||
        (class == COPS_INTEGRITY && str_end(content) != str_end(message->bytes)))
        return COPS_BAD_FORMAT;
    if (!message->objects[class].p)
        message->objects[class] = content;
    return 0;
}

void cops_read(struct str bytes, struct cops_message *message)
{
    uint32_t head = cops_word(bytes, 0);

    *message = (struct cops_message){bytes, (uint8_t)(head >> 16), (uint16_t)head};
    for (struct str rest = str_skip(bytes, COPS_HEADER); rest.len;) {
        head = cops_word(rest, 0);
        size_t size = head >> 16;
        if (size < OBJECT_HEADER || size > rest.len) {
            message->fault = COPS_BAD_FORMAT;
            return;
        }
        uint32_t fault = take_object(message, (uint8_t)(head >> 8), (uint8_t)head,
                                     (struct str){rest.p + OBJECT_HEADER, size - OBJECT_HEADER});
        message->fault = message->fault ? message->fault : fault;
        rest = str_skip(rest, aligned(size));
    }
}

/* Of all of a message but its last DIGEST_SIZE bytes. */
static bool hmac_of(struct str bytes, const char *secret, uint8_t digest[EVP_MAX_MD_SIZE])
{
    return HMAC(EVP_md5(), secret, (int)strlen(secret), (const uint8_t *)bytes.p,
                bytes.len - DIGEST_SIZE, digest, NULL);
}

bool cops_verify(const struct cops_message *message, const char *secret)
{
    uint8_t digest[EVP_MAX_MD_SIZE];

    return message->objects[COPS_INTEGRITY].p && hmac_of(message->bytes, secret, digest) &&
           CRYPTO_memcmp(digest, str_end(message->bytes) - DIGEST_SIZE, DIGEST_SIZE) == 0;
}

static void append_word(GString *out, uint32_t word)
{
    word = g_htonl(word);
    append(out, (struct str){(const char *)&word, sizeof(word)});
}

GString *cops_begin(enum cops_op op, uint16_t client_type, bool solicited)
{
    GString *out = g_string_new(NULL);

    append_word(out, (uint32_t)(VERSION << 4 | solicited) << 24 | op << 16 | client_type);
    append_word(out, 0);
    return out;
}

void cops_add(GString *out, enum cops_class class, uint8_t type, struct str content)
{
    append_word(out, (uint32_t)(OBJECT_HEADER + content.len) << 16 | class << 8 | type);
    append(out, content);
    append(out, (struct str){"\0\0\0", aligned(content.len) - content.len});
}

void cops_add_word(GString *out, enum cops_class class, uint32_t word)
{
    word = g_htonl(word);
    cops_add(out, class, 1, (struct str){(const char *)&word, sizeof(word)});
}

void cops_end(GString *out, const char *secret, uint32_t key_id, uint32_t sequence)
{
    uint32_t integrity[INTEGRITY_SIZE / 4] = {g_htonl(key_id), g_htonl(sequence)};
    uint8_t digest[EVP_MAX_MD_SIZE];

    if (secret)
        cops_add(out, COPS_INTEGRITY, 1, (struct str){(const char *)integrity, sizeof(integrity)});
    uint32_t length = g_htonl((uint32_t)out->len);
    memcpy(out->str + 4, &length, sizeof(length));
    if (secret && hmac_of(text_of(out), secret, digest))
        memcpy(out->str + out->len - DIGEST_SIZE, digest, DIGEST_SIZE);
}
